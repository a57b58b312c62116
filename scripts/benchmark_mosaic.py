"""A whole EnMAP scene over four Sentinel-2 tiles in two UTM zones, beside the same scene over one tile, in one run.

REFERENCE is mirrored to an HS of int16 at ratio 3. Each tile is ten lossless JPEG 2000 bands at 10 and 20 m, with its
own noise, gains and offsets, and a shift of up to a pixel. The tiles meet in the middle of the HS, on the meridian
between zones 32 and 33, and overlap by 9.8 km as Sentinel-2's do (less for a smaller --side). Every tile reaches
beyond the HS, the single one too. All are fused with no config and with --quality. The default side needs 7 GB of disk.
"""

import resource
import sys
import tempfile
from dataclasses import replace
from json import loads
from pathlib import Path

import click
import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.transform import Affine
from rasterio.warp import transform
from scipy import ndimage

from bench.large_scenes import JPEG_2000, SENTINEL_OFFSET, ground, write_hs
from bench.markdown import heading, row
from bench.processes import cost_of
from bench.rasters import TEN_METRE, TWENTY_METRE, Raster, create, mirrored
from bench.scenes import SNR
from hsmsfuse.base.cube import Grid
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.simulation.observe import noise_sigma

RATIO, MULTIPLE, WARM_UP_SIDE, FULL_SIDE = 3, 6, 240, 3600
WEST, EAST = CRS.from_epsg(32632), CRS.from_epsg(32633)
MERIDIAN = 12.0, 52.0  # degrees; the two zones' axes are 4.7 degrees apart there
OVERLAP, BEYOND = 980, 400  # pixels at the full side: between tiles, and of a tile beyond the HS
SEAM_SIDE = 500  # pixels of each picture


def grid_at(crs: CRS, top: int, left: int, rows: int, columns: int) -> Grid:
    """Pixels of 10 m, counted from the point on the meridian, with the corner on the 20 m lattice."""
    [x], [y] = transform("EPSG:4326", crs, *([degrees] for degrees in MERIDIAN))
    corner = x // 20 * 20 + left // 2 * 20, y // 20 * 20 - top // 2 * 20
    return Grid((rows // 2 * 2, columns // 2 * 2), Affine(10, 0, corner[0], 0, -10, corner[1]), crs)


def write_tile(folder: Path, cube: Raster, grid: Grid, seed: int) -> list[Path]:
    """The mirrored `cube`, as a tile on `grid` shows it. Seed 0 lies where the HS does, and has its units."""
    folder.mkdir()
    random, paths = np.random.default_rng(seed), []
    down, across = random.uniform(-1, 1, 2) * bool(seed)
    geometry = Geometry(cube.grid, grid, True, ratio=(8, 8), shift=(down, across))
    at = np.moveaxis(geometry.grid_to_hs(*map(np.arange, grid.shape)), -1, 0)
    for name in TEN_METRE + TWENTY_METRE:
        small, own = cube.sentinel_2([name]), grid
        band = ndimage.map_coordinates(small.data[0], at, np.float32, order=5, mode="reflect")
        if name in TWENTY_METRE:
            band = ndimage.gaussian_filter(band, 0.8).reshape(len(band) // 2, 2, -1, 2).mean((1, 3))
            own = Grid(band.shape, grid.transform * Affine.scale(2), grid.crs)
        band += float(noise_sigma(small.data, SNR)[0]) * random.standard_normal(band.shape, np.float32)
        band = band * (1 + random.uniform(-0.05, 0.05) * bool(seed)) + SENTINEL_OFFSET * (1 - seed % 2 / 2)
        paths.append(folder / f"{name}.jp2")
        with create(paths[-1], 1, own, "uint16", **JPEG_2000) as dataset:
            dataset.write(np.rint(band).clip(1).astype("uint16"), 1)
    return paths


def write_scene(folder: Path, cube: Raster, side: int) -> tuple[Path, Raster, dict[str, list[Path]]]:
    """The HS, the cube on its corner, and the files of each MS."""
    folder.mkdir()
    half, (overlap, beyond) = side // 2, (size * side // FULL_SIDE for size in (OVERLAP, BEYOND))
    cube = replace(cube, grid=grid_at(WEST, -half, -half, *cube.grid.shape))
    starts, size = (-half - beyond, -overlap // 2), half + beyond + overlap // 2
    grids = [grid_at(crs, top, left, size, size) for top in starts for crs, left in zip((WEST, EAST), starts)]
    whole = grid_at(WEST, starts[0], starts[0], *[side + 2 * beyond] * 2)
    guides = {
        "One tile": write_tile(folder / "whole", cube, whole, 0),
        "Four tiles": [
            path for at, own in enumerate(grids) for path in write_tile(folder / f"tile{at}", cube, own, at)
        ],
    }
    return write_hs(folder / "hs.tif", cube, RATIO, side), cube, guides


def fused(hs: Path, guides: list[Path], cube: Raster, side: int, pictures: Path | None) -> dict[str, float]:
    output, before = hs.with_name("fused.tif"), resource.getrusage(resource.RUSAGE_CHILDREN)
    cost = cost_of([sys.executable, "-m", "hsmsfuse", "fuse", hs, *guides, "-o", output, "-q", "--quality"])
    after, report = resource.getrusage(resource.RUSAGE_CHILDREN), loads(output.with_suffix(".report.json").read_bytes())
    shown = [int(np.abs(cube.wavelengths - centre).argmin()) for centre in (2200, 850, 560)]
    with rasterio.open(output) as dataset:
        left, top = (round(at) for at in ~dataset.transform * (cube.grid.transform * (0, 0)))
        image = dataset.read([band + 1 for band in shown], window=((top, top + side), (left, left + side)))
    error = image - mirrored(cube.data[shown], side)
    if pictures and "scenes" in report["inputs"]["ms"]:
        with rasterio.open(report["output"]["quality"]) as dataset:
            draw_seams(pictures, image, error, dataset.read(3, window=((top, top + side), (left, left + side))))
    output.unlink()
    return {
        "Seconds": cost.seconds,
        "CPU seconds": sum(after[:2]) - sum(before[:2]),
        "Peak memory, GB": cost.memory / 1e9,
        "RMSE of three bands": float(np.sqrt(np.square(error).mean())),
        "HS covered": report["output"]["hs_coverage"],
    }


def draw_seams(folder: Path, image: np.ndarray, error: np.ndarray, sources: np.ndarray) -> None:
    """For each two scenes that meet: the cube, its error and the scenes, side by side and pixel for pixel."""
    from matplotlib import colormaps, pyplot

    folder.mkdir(parents=True, exist_ok=True)
    low, high = np.quantile(image[:, ::9, ::9], [0.01, 0.99], axis=(1, 2))[..., None, None]
    panels = [(image - low) / (high - low), 0.5 + error / (8 * error[:, ::9, ::9].std((1, 2), keepdims=True))]
    panels.append(np.moveaxis(colormaps["tab10"](np.nan_to_num(sources).astype(int), bytes=True)[..., :3] / 255, -1, 0))
    least, most = ndimage.minimum_filter(sources, 2), ndimage.maximum_filter(sources, 2)
    for first, second in np.unique(np.c_[least[least < most], most[least < most]], axis=0).astype(int):
        seam = np.argwhere((least == first) & (most == second))
        top, left = np.clip(seam[len(seam) // 2] - SEAM_SIDE // 2, 0, max(len(sources) - SEAM_SIDE, 0))
        picture = np.dstack([panel[:, top : top + SEAM_SIDE, left : left + SEAM_SIDE] for panel in panels])
        pyplot.imsave(
            folder / f"seam-{first}-{second}.png", np.ascontiguousarray(picture.transpose(1, 2, 0).clip(0, 1))
        )


@click.command(help=__doc__)
@click.argument("reference", type=click.Path(exists=True, path_type=Path))
@click.option("--side", type=click.IntRange(WARM_UP_SIDE), default=FULL_SIDE, show_default=True, help="In MS pixels.")
@click.option("--pictures", type=click.Path(path_type=Path), help="A folder for pictures of the seams.")
def main(reference: Path, side: int, pictures: Path | None) -> None:
    small, side = ground(reference, MULTIPLE), side // MULTIPLE * MULTIPLE
    with tempfile.TemporaryDirectory() as name:
        hs, cube, guides = write_scene(Path(name, "warm"), small, WARM_UP_SIDE)
        fused(hs, guides["Four tiles"], cube, WARM_UP_SIDE, None)  # compiles, if need be
        hs, cube, guides = write_scene(Path(name, "scene"), small, side)
        results = {title: fused(hs, paths, cube, side, pictures) for title, paths in guides.items()}
    one, four = results.values()
    heading(f"{side} x {side} x {len(cube.data)}, from ten guide bands", "", *results, "Ratio")
    for key in one:
        row(key, one[key], four[key], four[key] / one[key])


if __name__ == "__main__":
    main()
