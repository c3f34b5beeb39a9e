"""Compiles the kernels into the library that a wheel carries.

In reading order: `signatures` records the types of each kernel, `lowering` has numba compile it
and gives it an entry, `targets` emits and links for a platform, with the shim ``call.c``, and
`build` runs those steps and checks the result. `backend` and `hook` do that for pip; `release`
builds the wheels to publish, and ``emulate_aarch64.sh`` tries one of them.
"""
