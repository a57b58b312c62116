"""The observation model: the geometry of the two grids, the PSF, and the spatial operator."""
