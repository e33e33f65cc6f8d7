"""The array types of compiled loops, as Python and mypy see them; compiled.pxd has them for C.

A module imports this one only when it runs uncompiled, so the notice below is given once.
"""

import logging
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dgps.arrays import Bools, Floats, Ints

Floats1: TypeAlias = Floats
Floats2: TypeAlias = Floats
Floats3: TypeAlias = Floats
Floats4: TypeAlias = Floats
Ints1: TypeAlias = Ints
Ints2: TypeAlias = Ints
Ints3: TypeAlias = Ints
Bools1: TypeAlias = Bools
Bools2: TypeAlias = Bools
Bools3: TypeAlias = Bools
Bools4: TypeAlias = Bools
Bytes1: TypeAlias = bytes | bytearray | NDArray[np.uint8]
ConstFloats1: TypeAlias = Floats
ConstFloats2: TypeAlias = Floats
ConstFloats3: TypeAlias = Floats
ConstInts1: TypeAlias = Ints
ConstInts2: TypeAlias = Ints
ConstInts3: TypeAlias = Ints
ConstBools2: TypeAlias = Bools
ConstBools3: TypeAlias = Bools
Vector: TypeAlias = Floats
Matrix: TypeAlias = Floats
IntVector: TypeAlias = Ints
IntMatrix: TypeAlias = Ints

logging.getLogger(__name__).warning(
    "dgps is running uncompiled, which is many times slower; for the fast build, install a C "
    "compiler (apt install gcc python3-dev) and install dgps again"
)
