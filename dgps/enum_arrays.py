"""Integer arrays of an enumeration's values, so that `fixes.reason[0].text` reads as it should."""

from enum import IntEnum
from typing import Any, ClassVar

import numpy as np


class EnumValue(np.int64):
    """Still a numpy integer in every use, with the attributes of its member of `kind` besides."""

    kind: ClassVar[type[IntEnum]]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # numpy asks for its protocols
            raise AttributeError(name)
        return getattr(self.kind(int(self)), name)

    def __repr__(self) -> str:
        return repr(np.int64(self))


class EnumArray(np.ndarray):
    """Its elements come out as `Value`. Whatever is computed from it is a plain array."""

    Value: ClassVar[type[EnumValue]]

    def __getitem__(self, key: Any) -> Any:
        item: Any = super().__getitem__(key)
        return self.Value(item) if type(item) is np.int64 else item

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __repr__(self) -> str:
        return repr(np.asarray(self))
