"""Setting a service up under systemd, and taking it away again."""
