"""Compiling the kernels. Nothing here is imported at run time."""
