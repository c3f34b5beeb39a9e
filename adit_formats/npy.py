"""numpy's own files."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

SIGNATURE = b"\x93NUMPY"


def read(data: bytes) -> NDArray[Any]:
    """Return the array of a ``.npy`` file, or the only one of an ``.npz`` archive."""
    loaded = np.load(io.BytesIO(data), allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return loaded
    if len(loaded.files) != 1:
        raise ValueError(f"the archive holds {len(loaded.files)} arrays; save one as .npy")
    return loaded[loaded.files[0]]


def write(array: NDArray[Any]) -> bytes:
    """Return a ``.npy`` file."""
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()
