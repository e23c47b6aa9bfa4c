"""The types of the arrays that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
#: Real or complex floats.
Numbers = NDArray[Any]
#: Floats in single or in double precision.
Vector = NDArray[np.floating[Any]]
#: Unsigned integers of 32 bits, or of 64 where those would overflow.
Words = NDArray[np.unsignedinteger[Any]]
#: Double-double numbers. The last axis holds the high part and the low part of each.
DoubleDoubles = NDArray[np.float64]
