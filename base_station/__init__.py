"""The base station, its caster and the network master."""
