"""The fused spectra of features, without the rest of the cube."""
