"""Names for NumPy array types, and a way to store an array in JSON bit for bit."""

import base64
import math
import zlib
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from towerbench.base.settings import Model

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int32]
Bools = NDArray[np.bool_]

MAX_PACKED_BYTES = 1_000_000_000


class PackedArray(Model):
    """A NumPy array as JSON: little-endian values in C order, deflated with zlib, in base64."""

    dtype: Literal["<f4", "<f8", "<i4", "|u1"]
    shape: tuple[int, ...]
    data: str

    @classmethod
    def of(cls, array: NDArray[Any]) -> "PackedArray":
        little = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
        data = base64.b64encode(zlib.compress(little.tobytes(), 4)).decode()
        return cls.model_validate({"dtype": little.dtype.str, "shape": little.shape, "data": data})

    def unpack(self) -> NDArray[Any]:
        """Return the array. Raise ValueError if the data are damaged."""
        size = math.prod(self.shape) * np.dtype(self.dtype).itemsize
        if not 0 <= size <= MAX_PACKED_BYTES:
            raise ValueError(f"an array of {size:,} bytes is past the limit")
        inflater = zlib.decompressobj()
        try:
            raw = inflater.decompress(base64.b64decode(self.data), size + 1)
        except zlib.error as error:
            raise ValueError(f"an array is damaged ({error})") from None
        if len(raw) != size or not inflater.eof:
            raise ValueError("an array is damaged (wrong length)")
        return np.frombuffer(raw, self.dtype).reshape(self.shape).copy()
