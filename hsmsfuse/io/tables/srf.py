"""From the `srf` key to weights over the HS bands."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.config.parsers import GaussianBands
from hsmsfuse.base.cube import Band, Cube
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.tables.curves import Curve, file_curves, gaussian_curves, later_sentinel, sensor_curves
from hsmsfuse.io.tables.sheets import as_matrix, column_named, first_sheet, read_table
from hsmsfuse.io.tables.spectral import CENTRE, WIDTH

_COVERED = 0.9  # the share of a curve that must lie within the HS's range to pass without a word


@dataclass(frozen=True)
class Weights:
    """One row for each MS band in use, or more when the data must say which curve is which band's."""

    matrix: np.ndarray
    names: list[str]


def load_srf(config: Config, hs: Cube) -> np.ndarray | list[Curve]:
    """A matrix with a column for each band of `hs`, or the curves that `srf_bands` chooses."""
    srf, counts = config.srf, {len(hs.bands), hs.file_bands or len(hs.bands)}
    if isinstance(srf, GaussianBands):
        curves = gaussian_curves(list(srf.centres), list(srf.fwhm))
    elif isinstance(srf, str):
        curves = sensor_curves(srf)
    else:
        matrix = _file_matrix(srf, counts) if isinstance(srf, Path) else np.array(srf)
        if matrix is not None and matrix.shape[1] in counts:
            if config.srf_bands:
                raise InputError("srf_bands: it chooses among curves, but srf is a matrix. Remove it.")
            return matrix if matrix.shape[1] == len(hs.bands) else matrix[:, np.array(config.hs_bands) - 1]
        curves = file_curves(srf) if isinstance(srf, Path) else []
        if not curves:
            found = "" if matrix is None else f" It has {matrix.shape[0]} rows of {matrix.shape[1]} numbers."
            raise InputError(
                f"srf: {srf if isinstance(srf, Path) else 'the value'} is neither a matrix with a column for each of "
                f"the {len(hs.bands)} HS bands nor a table of curves by wavelength.{found} Is it another sensor's?"
            )
    if hs.wavelengths is None:
        raise InputError(
            f"srf: curves need the wavelengths of {hs.name}. Name a file of them with the key wavelengths."
        )
    return [_named(curves, name) for name in config.srf_bands] if config.srf_bands else curves


def _file_matrix(path: Path, counts: set[int]) -> np.ndarray | None:
    try:
        titles, rows = read_table(first_sheet(path), path)
        matrix = np.array(as_matrix(rows, path))
    except InputError:  # it may hold curves, and reading those will report any fault
        return None
    if column_named(titles, WIDTH) is not None:
        return None
    is_numbered = len(matrix) > 1 and matrix[0, 0] in (0, 1) and (np.diff(matrix[:, 0]) == 1).all()
    if is_numbered and matrix.shape[1] - 1 in counts and not counts & set(matrix.shape):
        matrix = matrix[:, 1:]
    if matrix.shape[1] in counts:
        return matrix[1:] if len(matrix) > 1 and _is_axis(matrix[0], matrix[1:]) else matrix
    is_curves = matrix.shape[1] > 1 and (column_named(titles, CENTRE) is not None or _is_axis(*np.split(matrix.T, [1])))
    return matrix.T if len(matrix) in counts and not is_curves else matrix


def _is_axis(values: np.ndarray, rest: np.ndarray) -> bool:
    """True of wavelengths or band numbers, as against weights."""
    steps = np.diff(values.ravel())
    ordered = len(steps) > 0 and max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    return bool(ordered and values.max() > min(rest.max(), 0.3) or values.min() > 100 * max(rest.max(), 1))


def _named(curves: list[Curve], name: str) -> Curve:
    found = [curve for curve in curves if curve.answers_to(name)]
    if len(found) != 1:
        choices = ", ".join(curve.name for curve in found or curves)
        raise InputError(f"srf_bands: '{name}' names {len(found)} curves. Choose from: {choices}.")
    return found[0]


def srf_weights(
    config: Config, hs: Cube, ms: Cube, hs_bands: np.ndarray, ms_bands: np.ndarray, warnings: list[str]
) -> Weights:
    unit = later_sentinel(config.srf) if isinstance(config.srf, str) else None
    if unit and f"Sentinel-2{unit}" in (ms.product or "") and (own := own_weights(hs, ms, hs_bands, ms_bands)):
        return own
    srf = load_srf(config, hs)
    rows = None
    if len(srf) == len(ms.bands):
        rows = ms_bands
    elif config.ms_bands and len(srf) == ms.file_bands:
        rows = np.array(config.ms_bands)[ms_bands] - 1
    elif isinstance(srf, np.ndarray) or config.srf_bands or len(srf) < len(ms.bands):
        key = "srf_bands" if config.srf_bands else "srf"
        raise InputError(f"{key}: it describes {len(srf)} bands, but {ms.name} has {len(ms.bands)}. Give one for each.")
    if isinstance(srf, np.ndarray):
        return Weights(srf[rows][:, hs_bands], [])
    known = [] if config.srf_bands else [_recognised(srf, ms.bands[band]) for band in ms_bands]
    if known and None not in known and len(set(known)) == len(known):
        rows = np.array(known)
    wavelengths = np.array([hs.bands[band].wavelength for band in hs_bands], float)
    curves = srf if rows is None else [srf[row] for row in rows]
    if rows is None:
        curves = [curve for curve in curves if _coverage(curve, wavelengths) > 0.5]
        if len(curves) < len(ms_bands):
            raise InputError(f"srf: too few of its curves lie within the range of {hs.name}. Choose with srf_bands.")
    return Weights(curve_matrix(curves, wavelengths, warnings), [curve.name for curve in curves])


def own_weights(hs: Cube, ms: Cube, hs_bands: np.ndarray, ms_bands: np.ndarray) -> Weights | None:
    """From the curves that the MS's product carries; None unless each band has one that the HS's bands span."""
    if hs.wavelengths is None or not all(ms.bands[band].response for band in ms_bands):
        return None
    wavelengths = hs.wavelengths[hs_bands]
    curves = [Curve(ms.bands[band].name, *np.transpose(ms.bands[band].response)) for band in ms_bands]
    if min(_coverage(curve, wavelengths) for curve in curves) < _COVERED:
        return None
    return Weights(curve_matrix(curves, wavelengths, []), [curve.name for curve in curves])


def _recognised(curves: list[Curve], band: Band) -> int | None:
    """The one curve that an MS band's wavelength, or a name such as `T33UUU_B02_10m`, points to."""
    if band.wavelength:
        distances = np.abs([curve.centre - band.wavelength for curve in curves])
        return int(distances.argmin()) if distances.min() < 0.03 * band.wavelength else None
    labels = re.findall(r"(?<![^\W_])B\d\d?A?(?![^\W_])", band.name, re.IGNORECASE)
    found = [index for index, curve in enumerate(curves) if labels and curve.answers_to(labels[-1])]
    return found[0] if len(found) == 1 else None


def _coverage(curve: Curve, wavelengths: np.ndarray) -> float:
    wavelengths = wavelengths[wavelengths > 0]
    if not len(wavelengths):
        return 0.0
    step = np.ptp(wavelengths) / len(wavelengths)
    inside = (curve.wavelengths > wavelengths.min() - step) & (curve.wavelengths < wavelengths.max() + step)
    return float(np.average(inside, weights=curve.response))


def curve_matrix(curves: list[Curve], wavelengths: np.ndarray, warnings: list[str]) -> np.ndarray:
    """Each curve's integral over a spectrum that is linear between the HS bands. Rows sum to one."""
    order = np.argsort(wavelengths, kind="stable")
    order = order[wavelengths[order] > 0]
    matrix = np.zeros((len(curves), len(wavelengths)))
    for row, curve in zip(matrix, curves):
        coverage = _coverage(curve, wavelengths)
        if coverage < 0.05:
            raise InputError(f"srf: curve {curve.name} lies outside the HS's range. Leave it out with ms_bands.")
        if coverage < _COVERED:
            warnings.append(f"srf: the HS covers only {coverage:.0%} of curve {curve.name}.")
        fine = np.linspace(curve.wavelengths[0], curve.wavelengths[-1], 8000)
        response = np.interp(fine, curve.wavelengths, curve.response)
        low, part = np.divmod(np.interp(fine, wavelengths[order], np.arange(len(order))), 1)
        np.add.at(row, order[low.astype(int)], response * (1 - part))
        np.add.at(row, order[np.minimum(low + 1, len(order) - 1).astype(int)], response * part)
    return matrix / matrix.sum(1, keepdims=True)
