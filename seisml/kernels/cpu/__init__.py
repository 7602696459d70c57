"""What the CPU twins are built on: vectors, threads, compiling and caching.

This is the only package that imports Numba or llvmlite. It uses Numba's internals, so
pyproject.toml allows only those versions of Numba that it has been tested with.
"""
