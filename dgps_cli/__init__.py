"""The `dgps` command: the one package that sees both base and rover."""
