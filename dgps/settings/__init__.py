"""One dataclass describes a command's options; flags and YAML keys both come from it.

Field types: str, int, float, bool, Path, date, Literal, `X | None`, fixed and open tuples,
`dict[str, X]`, nested settings, and any class with a `parse(text)` that raises ValueError or
DgpsError. Dictionaries and nested settings have no flag. Checks that span fields go in
`__post_init__` and raise ConfigError.
"""

from dgps.settings.fields import option

__all__ = ["option"]
