"""The public names with their signatures, a line each.

`released.txt` is what this file prints when it is run in a checkout of the first release.
"""

import inspect
from dataclasses import is_dataclass
from enum import Enum
from importlib import import_module

PACKAGES = "dgps", "dgps.formats.rtcm2", "dgps.formats.rtcm3", "dgps.simulation"
LINKS = {
    "address": "Address Link Secret Source",
    "connection": "Connection",
    "fanout": "FanOut",
    "listen": "listen",
    "receiver": "Receiver",
    "service": "run_service",
}


def surface():
    """By dotted name: a function's parameters, a member's value, or nothing for an attribute."""
    homes = {package: import_module(package).__all__ for package in PACKAGES}
    homes |= {f"dgps.links.{module}": names.split() for module, names in LINKS.items()}
    found = {}
    for home, names in homes.items():
        for name in names:
            thing = getattr(import_module(home), name)
            found[f"{home}.{name}"] = _parameters(thing)
            if inspect.isclass(thing):
                found |= {f"{home}.{name}.{key}": words for key, words in _members(thing)}
    return found


def _members(kind):
    if issubclass(kind, Enum):
        yield from ((member.name, [str(member.value)]) for member in kind)
    fields = kind.__dataclass_fields__ if is_dataclass(kind) else ()
    yield from ((name, []) for name in fields)
    for base in (each for each in kind.__mro__ if each.__module__.startswith("dgps")):
        for name in vars(base):
            public = not name.startswith("_") or name in ("__len__", "__iter__", "__getitem__")
            if public and name not in fields and not isinstance(getattr(kind, name), Enum):
                yield name, _parameters(getattr(kind, name))


def _parameters(thing):
    """Such as `paths`, `near_ns=None` and, for a keyword, `*systems='GRECJ'`."""
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Enum | Exception)):
        return []
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:
        return []
    words = []
    for each in parameters:
        plain = isinstance(each.default, int | float | str | None)
        default = repr(each.default).replace(" ", "_") if plain else "..."
        variable = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        word = "*" * (each.kind >= each.VAR_POSITIONAL) + each.name
        words.append(word + (f"={default}" if each.default is not each.empty or variable else ""))
    return words


if __name__ == "__main__":
    for name, words in surface().items():
        print(name, *words)
