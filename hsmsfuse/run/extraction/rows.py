"""The table of spectra: a row for each feature."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmsfuse.base.cube import Band
from hsmsfuse.io.features.layer import Layer
from hsmsfuse.run.extraction.means import Means

_FIGURES = ("pixels", "predicted_uncertainty", "ms_weight")


@dataclass(frozen=True)
class Spectra:
    layer: Layer
    means: Means
    bands: list[Band]
    numbers: list[int]  # of the bands, in the HS's file

    @property
    def titles(self) -> list[str]:
        """No two are alike. An attribute gives way to our own columns."""
        taken = {"id", *_FIGURES}
        bands = [
            _unused(f"{band.wavelength:.8g}" if band.wavelength else f"band_{number}", taken)
            for band, number in zip(self.bands, self.numbers)
        ]
        return ["id", *(_unused(title, taken) for title, _ in self.layer.attributes), *_FIGURES, *bands]

    def rows(self) -> Iterator[list[Any]]:
        """With None where there is no value."""
        means = self.means
        for at, name in enumerate(self.layer.ids):
            figures = np.r_[means.uncertainty[at], means.weight[at], means.spectra[at]].tolist()
            rounded = [float(f"{value:.7g}") if value == value else None for value in figures]  # as float32 holds them
            yield [name, *(values[at] for _, values in self.layer.attributes), int(means.pixels[at]), *rounded]


def _unused(title: str, taken: set[str]) -> str:
    name, count = title, 1
    while name in taken:
        count += 1
        name = f"{title} ({count})"
    taken.add(name)
    return name
