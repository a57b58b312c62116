"""Internal. The observation model and its estimation: grids, PSF, spectral response and noise."""
