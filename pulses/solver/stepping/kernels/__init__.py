"""The kernels that take packets through time."""
