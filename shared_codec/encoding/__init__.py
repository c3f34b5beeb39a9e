"""The choices of the encoder: which coders, in which order, and where to stop.

`files` takes an array through the steps: `preparation`, then `coder_choice`, steered for a lossy
target by `rate_control`; `mesh_search` fits meshes to such a target. `scattered` takes `Samples`,
and `tables` a `Table`. Each is imported on first use, so that a process that only decodes does
without them.
"""

from typing import TYPE_CHECKING

from shared_codec.kernels.imports import on_first_use

if TYPE_CHECKING:
    from shared_codec.encoding import exercises, files, mesh_search, scattered, streaming, tables

__all__ = ["exercises", "files", "mesh_search", "scattered", "streaming", "tables"]
__getattr__ = on_first_use(__name__, __all__)
