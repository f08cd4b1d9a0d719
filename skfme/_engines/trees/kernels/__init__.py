"""The inner loops of the engine, each in NumPy and as a kernel that numba compiles.

Callers use the functions in `vectorized`. These work in NumPy until `compiling` finds
that the kernel of the same name, in `walk`, `jumps` or `sweep`, is worth its wait.
"""
