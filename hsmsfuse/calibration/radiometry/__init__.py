"""Noise, spectral response, tone curve and haze."""
