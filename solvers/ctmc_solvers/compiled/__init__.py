"""Tools for writing Numba kernels."""
