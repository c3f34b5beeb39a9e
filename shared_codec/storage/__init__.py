"""Bytes in and out: memory, paths, open files and URLs.

`base` says what a storage is, and `sources` picks one: `local`, `http` or `object_stores`.
`writing` puts a file on disk, whole or not at all.
"""

from typing import TYPE_CHECKING

from shared_codec.kernels.imports import on_first_use

if TYPE_CHECKING:
    from shared_codec.storage import http, object_stores

__all__ = ["http", "object_stores"]
__getattr__ = on_first_use(__name__, __all__)
