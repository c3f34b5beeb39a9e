"""How kernels are declared, compiled and called.

A kernel is a Python function in the subset that numba compiles. An installed wheel has them all in
one precompiled library; elsewhere numba compiles each on first use.

In reading order: `decorators` declares kernels, `library` loads the precompiled ones, and `jit`
compiles the others, with a cache that `sources` keys. `arithmetic` and `intrinsics` hold what
kernels share, and `llvm` generates the code of the intrinsics. Only `jit` and `llvm` import numba.
`structs` names the records of kernels. `lanes` are their vectors.
`parallel`, `locks`, `progress`, `scratch` and `imports` serve their callers.
"""

import time

#: The package imports this module first. A source that has changed since may not be what runs.
IMPORT_TIME = time.time()
