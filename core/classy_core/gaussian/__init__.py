"""Normal mixtures: the type, its fast kernels, moments and distances."""
