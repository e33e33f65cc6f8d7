"""One dataclass describes a command's options; flags and YAML keys both come from it.

Field types: str, int, float, bool, Path, date, Literal, `X | None`, fixed and open tuples,
`dict[str, X]`, nested settings, and any class with a `parse(text)` that raises ValueError or
DgpsError; if it has `parse_in(text, folder)`, that is called with the folder of the YAML file.
Three floats are a position, taken as people paste it.
Dictionaries and nested settings have no flag. Checks that span fields go in
`__post_init__` and raise ConfigError.
"""

from dgps.settings.fields import option

__all__ = ["option"]
