"""Which tests need ../shared: those whose code, helpers, fixtures or parameters lead to it.

Finding that out keeps the `shared` mark true without anyone having to remember it.
"""

import inspect
from functools import cache

from tests.pairs import SharedName, described
from tests.support import shared


def needs_shared(item):
    fixtures = [each[-1].func for each in item._fixtureinfo.name2fixturedefs.values()]
    parameters = list(item.callspec.params.values()) if hasattr(item, "callspec") else []
    waiting, seen = [item.function, *fixtures, *parameters], {id(described)}  # pairs go by name
    while waiting:
        value = waiting.pop()
        if value is shared or isinstance(value, SharedName):
            return True
        if id(value) not in seen:
            seen.add(id(value))
            waiting += _used_by(value)
    return False


def _used_by(value):
    if isinstance(value, tuple | list):
        return list(value)
    if not callable(value) or not str(getattr(value, "__module__", "")).startswith("tests."):
        return []
    if inspect.isclass(value):
        return list(vars(value).values())
    function = inspect.unwrap(value)
    return _globals_of(function) if inspect.isfunction(function) else []


@cache
def _globals_of(function):
    names, codes = set(), [function.__code__]
    while codes:
        names.update((code := codes.pop()).co_names)
        codes += filter(inspect.iscode, code.co_consts)
    found = [function.__globals__.get(name) for name in names] + [*(function.__defaults__ or ())]
    modules = [each for each in found if inspect.ismodule(each) and "tests." in each.__name__]
    return found + [vars(module).get(name) for module in modules for name in names]
