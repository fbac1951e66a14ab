"""The numba kernels: all the work that is done once per event."""
