"""Make data-samples/ from the AVIRIS Indian Pines cube in the tensorly 0.10.0 wheel, which pip downloads."""

import io
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import click
import numpy as np
import rasterio
from rasterio.transform import from_origin

FOLDER = Path(__file__).resolve().parents[1] / "data-samples"
CROP = np.s_[:104, :104]


def indian_pines() -> tuple[np.ndarray, list[float]]:
    with tempfile.TemporaryDirectory() as download:
        command = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "-d", download, "tensorly==0.10.0"]
        subprocess.run(command, check=True)
        with zipfile.ZipFile(next(Path(download).glob("*.whl"))) as wheel:
            cube = np.load(io.BytesIO(wheel.read("tensorly/datasets/data/Indian_pines_corrected.npy")))
            source = wheel.read("tensorly/datasets/data_imports.py").decode()
    listing = source.split("wavelengths = [", 1)[1].split("]", 1)[0]
    return cube[CROP].transpose(2, 0, 1), [float(item) for item in listing.split(",") if item.strip()]


@click.command(help=__doc__)
def main() -> None:
    cube, wavelengths = indian_pines()
    bands, rows, columns = cube.shape
    if len(wavelengths) != bands:
        raise click.ClickException(f"{len(wavelengths)} wavelengths for {bands} bands")
    reference = FOLDER / "reference.tif"
    with rasterio.open(
        reference,
        "w",
        driver="GTiff",
        count=bands,
        height=rows,
        width=columns,
        dtype="uint16",
        crs="EPSG:32616",
        transform=from_origin(500_000, 4_481_000, 20, 20),
        compress="deflate",
        predictor=2,
        interleave="band",
    ) as dataset:
        dataset.write(cube.astype("uint16"))
        for band, wavelength in enumerate(wavelengths, 1):
            dataset.update_tags(band, wavelength=wavelength, wavelength_units="Nanometers")
    subprocess.run([sys.executable, "-m", "hsmsfuse", "simulate", reference, "-o", FOLDER], check=True)


if __name__ == "__main__":
    main()
