"""Generators of LLVM IR for the intrinsics. They are imported only while numba compiles."""
