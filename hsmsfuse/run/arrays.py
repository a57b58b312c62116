"""Plain arrays as inputs, and the two mistakes that are made with them."""

import warnings
from typing import Any

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.sensors.relation import MAX_RATIO

Shape = tuple[int, ...]


def as_array(image: Any, role: str) -> np.ndarray:
    if hasattr(image, "coords") and hasattr(image, "dims"):
        warnings.warn(
            f"fuse_arrays takes only the values of the {role} DataArray, and ignores its coordinates, CRS, fill value, "
            "scale and wavelengths. Use hsmsfuse.fuse_xarray, which applies them.",
            stacklevel=3,
        )
    return np.asanyarray(image)


def check_bands_first(hs: Shape, ms: Shape, config: Config) -> None:
    """Refuses shapes that make no pair, or a lopsided one, if they make a better one with the bands taken as last."""
    if not {len(hs), len(ms)} <= {2, 3} or 0 in hs + ms:
        return
    as_given = _lopsidedness(hs[-2:], ms[-2:])
    if config.decimation and np.allclose(np.divide(ms[-2:], hs[-2:]), config.decimation, rtol=0.1):
        return
    readings = {"hs and ms arrays": (hs[:2], ms[:2]), "hs array": (hs[:2], ms[-2:]), "ms array": (hs[-2:], ms[:2])}
    if len(ms) == 2:
        readings = {"hs array": readings["hs array"]}
    which = min(readings, key=lambda name: _lopsidedness(*readings[name]))
    if as_given > 1.1 and _lopsidedness(*readings[which]) < (1.02 if np.isfinite(as_given) else 2.1):
        raise InputError(
            f"The shapes {hs} and {ms} suggest that the bands come last in the {which}. Give (bands, rows, columns), "
            "as numpy.moveaxis(array, -1, 0) does. If they are in that order already, set the key decimation."
        )


def _lopsidedness(hs: Shape, ms: Shape) -> float:
    """The larger ratio of pixel sizes over the smaller; infinite if the two cannot be a pair."""
    low, high = sorted(np.divide(ms, hs))
    return float(high / low) if low >= 1 and high <= MAX_RATIO else np.inf
