"""Tables of wavelengths, curves and kernels."""
