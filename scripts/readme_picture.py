"""Draw docs/before-after.png from data-samples/ and the result of `make demo`."""

from pathlib import Path

import numpy as np
import rasterio
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[1]
BANDS = [165, 48, 28]  # short-wave infrared, near infrared, red
PANELS = [
    ("HS input, 200 bands", "data-samples/hs.tif", BANDS),
    ("MS input, 4 bands", "data-samples/ms.tif", [3, 4, 2]),
    ("Fused, 200 bands", "demo/fused.tif", BANDS),
    ("Reference", "data-samples/reference.tif", BANDS),
]


def read(path: str, bands: list[int]) -> np.ndarray:
    with rasterio.open(ROOT / path) as dataset:
        return dataset.read(bands).transpose(1, 2, 0).astype(float)


def main() -> None:
    figure = Figure((12, 3.3), layout="constrained")
    for plot, (title, path, bands) in zip(figure.subplots(1, 4), PANELS):
        image = read(path, bands)
        low, high = np.percentile(read(*PANELS[-1][1:]) if bands == BANDS else image, [2, 98], axis=(0, 1))
        plot.imshow(((image - low) / (high - low)).clip(0, 1), interpolation="nearest")
        plot.set(title=title, xticks=[], yticks=[])
    figure.savefig(ROOT / "docs/before-after.png", dpi=90)


if __name__ == "__main__":
    main()
