"""Which part of the HS's spectrum each guide band shows. The fine detail of the other parts is inferred."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.calibration.sampling.pair import Pair
from hsmsfuse.calibration.sensor_model import Sample, SensorModel
from hsmsfuse.sensors.block import filled
from hsmsfuse.sensors.filters import high_pass

# On RGB images of forest, a looser match put the red band in the short-wave infrared, or over the whole spectrum.
_ALIKE = 0.9  # the high-pass correlation below which a guide band's span is not claimed
_WIDEST = 0.4  # nor is one of several bands claimed to span more than this share of the HS's
_NEARLY = 1.05  # times the least residual: the widest span within this is taken, since neighbouring bands are so alike
_MOST_EDGES = 200  # that are tried for a span


@dataclass(frozen=True)
class Coverage:
    """Places are wavelengths, or without those the bands' numbers among those in use."""

    axis: np.ndarray  # the place of each HS band in use
    centres: np.ndarray  # and of each guide band: the fine ones, then the coarse
    observed: np.ndarray  # the HS bands that a guide band covers


def find_coverage(pair: Pair, sample: Sample, sensors: SensorModel) -> Coverage:
    """From the given curves, or else from what the MS's file says, or else from the data.

    An estimated curve cannot tell this: on a real pair it predicts its band well, with weights all over the spectrum.
    """
    known = pair.hs.wavelengths is not None
    axis = np.array(
        [pair.hs.bands[band].wavelength if known else at + 1 for at, band in enumerate(pair.hs_bands)], float
    )
    spans, alike = _likest_spans(sample, axis)
    for at, index in enumerate([*pair.ms_bands, *pair.coarse_bands]):
        band = pair.ms.bands[index]
        if sensors.chosen_curves is not None and at < len(pair.ms_bands):
            curve = sensors.response.curves[at]
            spans[at], alike[at] = curve >= 0.2 * curve.max(), True
        elif known and band.wavelength and band.fwhm:
            distance = np.abs(axis - band.wavelength)
            spans[at], alike[at] = distance <= max(band.fwhm / 2, distance.min()), distance.min() < band.fwhm
    return Coverage(axis, spans @ axis / np.maximum(spans.sum(1), 1), spans[alike].any(0))


def _likest_spans(sample: Sample, axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each guide band, the run of HS bands (guides, bands) that correlates best, and whether it is alike."""
    order, parts = np.argsort(axis, kind="stable"), []
    for observation in sample.observations:
        block = observation.block
        guides = [block.ms_filled] + (
            [] if block.coarse is None else [filled(block.coarse, np.isfinite(block.coarse.sum(-1)))]
        )
        pixels = np.c_[observation.hs[:, order], observation.degrade(np.dstack(guides))]
        parts.append(high_pass(observation.on_hs_grid(pixels), observation.used)[observation.used])
    hs, ms = np.split(sample.gather(parts), [len(axis)], 1)
    edges = np.unique(np.linspace(0, len(axis), _MOST_EDGES).round().astype(int))
    sums = np.c_[np.zeros(len(hs)), np.cumsum(hs, 1)][:, edges]
    gram, cross = sums.T @ sums, (ms / (np.linalg.norm(ms, axis=0) + 1e-30)).T @ sums
    first, last = np.triu_indices(len(edges), 1)
    size = np.sqrt(np.abs(gram[first, first] + gram[last, last] - 2 * gram[first, last])) + 1e-30
    correlation = (cross[:, last] - cross[:, first]) / size
    left = 1 - np.clip(correlation, 0, 1) ** 2
    best = np.argmax((left <= _NEARLY * left.min(1, keepdims=True)) * (last - first), 1)
    rank = np.argsort(order)
    spans = (rank >= edges[first[best], None]) & (rank < edges[last[best], None])
    return spans, (correlation.max(1) > _ALIKE) & ((len(spans) == 1) | (spans.mean(1) <= _WIDEST))
