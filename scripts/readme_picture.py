"""Draw docs/before-after.png: the simulated sample, and below it a real pair, both fused with no config.

HS and MS are the real pair. The picture in the repository shows Landsat 8 with Sentinel-2's red, green and blue, which
data-samples/README.md credits. For another pair, change the captions and the credit too.
"""

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from bench.baselines import geometry_of, hypersharpening
from bench.fusing import fuse
from bench.rasters import Raster, read
from hsmsfuse.base.cube import Window

ROOT = Path(__file__).resolve().parents[1]
COLOURS = (1610, 860, 660)  # nanometres shown as red, green and blue
PANEL, GAP, CAPTION, DPI = 312, 8, 46, 100  # pixels of the picture
REAL_SIDE = 156  # MS pixels; it divides PANEL, as the sample's 104 does, so that no pixel is resampled
SAMPLE_CAPTION = "Simulated from AVIRIS Indian Pines (Baumgardner, Biehl and Landgrebe, CC BY 3.0), ratio 4"
REAL_CAPTION = (
    "Real: Landsat 8 (USGS) with Sentinel-2's red, green and blue (modified Copernicus Sentinel data), ratio 3"
)


def stretched(image: np.ndarray, like: np.ndarray) -> np.ndarray:
    low, high = np.nanpercentile(like, [1, 99], axis=(1, 2), keepdims=True)
    return np.nan_to_num((image - low) / (high - low)).clip(0, 1).transpose(1, 2, 0)


def panels(hs: Raster, ms: Raster, ms_colours: list[int], window: Window) -> dict[str, np.ndarray]:
    """The whole pair is fused, and the window shown. The three cubes have one stretch."""
    if hs.wavelengths is None:
        raise click.ClickException("The HS needs wavelengths.")
    bands = [int(np.abs(hs.wavelengths - colour).argmin()) for colour in COLOURS]
    at = geometry_of(hs, ms).grid_to_hs(*(np.arange(axis.start, axis.stop) for axis in window))
    rows, columns = np.rint(at).astype(int).clip(0, np.array(hs.grid.shape) - 1).transpose(2, 0, 1)
    guide, plain, ours = (
        cube[:, window[0], window[1]]
        for cube in (ms.data[ms_colours], hypersharpening(hs.chosen(bands), ms), fuse(hs, ms).cube[bands])
    )
    return {
        f"Coarse input, {len(hs.data)} bands": stretched(hs.data[bands][:, rows, columns], ours),
        f"Sharp input, {len(ms.data)} bands": stretched(guide, guide),
        "Hypersharpening": stretched(plain, ours),
        "hsmsfuse": stretched(ours, ours),
    }


def draw(strips: dict[str, dict[str, np.ndarray]], path: Path) -> None:
    """A strip of panels under each caption."""
    width, height = 4 * (PANEL + GAP) + GAP, len(strips) * (PANEL + CAPTION + GAP)
    figure = Figure((width / DPI, height / DPI), DPI)
    for line, (caption, strip) in enumerate(strips.items(), 1):
        bottom = height - line * (PANEL + CAPTION + GAP) + GAP
        figure.text(GAP / width, (bottom + PANEL + 27) / height, caption, weight="bold")
        for place, (title, image) in enumerate(strip.items()):
            left, zoom = GAP + place * (PANEL + GAP), PANEL // len(image)
            figure.figimage(image.repeat(zoom, 0).repeat(zoom, 1), left, bottom)
            figure.text(left / width, (bottom + PANEL + 7) / height, title)
    figure.savefig(path, dpi=DPI)


@click.command(help=__doc__)
@click.argument("hs", type=click.Path(exists=True, path_type=Path))
@click.argument("ms", type=click.Path(exists=True, path_type=Path))
@click.option("--corner", type=(click.IntRange(0),) * 2, default=(600, 320), show_default=True, help="MS row, column.")
def main(hs: Path, ms: Path, corner: tuple[int, int]) -> None:
    sample_hs, sample_ms = (read(ROOT / "data-samples" / name) for name in ("hs.tif", "ms.tif"))
    real_hs, real_ms = read(hs), read(ms)
    if len(real_ms.data) < 3 or (np.add(corner, REAL_SIDE) > real_ms.grid.shape).any():
        raise click.UsageError(f"{ms} needs three bands, and {REAL_SIDE} pixels each way from --corner.")
    rows, columns = (slice(start, start + REAL_SIDE) for start in corner)
    strips = {
        SAMPLE_CAPTION: panels(sample_hs, sample_ms, [2, 1, 0], sample_ms.grid.whole),
        REAL_CAPTION: panels(real_hs, real_ms, [0, 1, 2], (rows, columns)),
    }
    draw(strips, ROOT / "docs/before-after.png")


if __name__ == "__main__":
    main()
