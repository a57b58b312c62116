"""The time to pair an archive of HS scenes against a folder of STAC items, and how it grows with each.

The items are passes five days apart over Sentinel-2 tiles, with 40 assets each and an SCL of full size. Every other
pass is half under cloud. An HS has 1000 x 1000 pixels of 30 m, and one in four lies across two tiles. Either count is
then cut to a quarter. If the time is a sum of a part for each, the first three runs predict the fourth; if it were
their product, the fourth would take 2.3 times the prediction.
"""

import itertools
import json
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import click
import numpy as np
import rasterio
from rasterio.transform import Affine, array_bounds
from rasterio.warp import transform_geom

from bench.markdown import heading, row
from bench.processes import cost_of

CRS, SIDE, SPACING, PASSES = "EPSG:32633", 10980, 100_000, 100
START, REVISIT = datetime(2022, 1, 1, 10), timedelta(5)
PIXELS = {"B02": 10, "B03": 10, "B04": 10, "B08": 10} | dict.fromkeys(["B05", "B06", "B07", "B8A", "B11", "B12"], 20)


def corner(tile: int) -> Affine:
    """Tiles lie in rows of five, and overlap as Sentinel-2's do."""
    return Affine.translation(250_000 + tile % 5 * SPACING, 6_000_000 - tile // 5 * SPACING)


def write(path: Path, origin: Affine, pixel: int, side: int, values: np.ndarray | None, **tags: str) -> None:
    """With no values it is sparse, which does for a band: `pair` reads only its header."""
    profile = {"crs": CRS, "transform": origin * Affine.scale(pixel, -pixel), "height": side, "width": side, "count": 1}
    with rasterio.open(path, "w", dtype="uint8", tiled=True, compress="deflate", sparse_ok=True, **profile) as dataset:
        dataset.update_tags(ns="IMAGERY", **tags)
        if values is not None:
            dataset.write(np.broadcast_to(values, (1, side, side)).astype("uint8"))


def write_tile(folder: Path, tile: int) -> None:
    for pixel in (10, 20):
        write(folder / f"{tile}_{pixel}m.tif", corner(tile), pixel, SIDE * 10 // pixel, None)
    for is_cloudy in (0, 1):
        classes = np.where(is_cloudy * (np.arange(SIDE // 2) // 200 % 2), 9, 4).astype("uint8")
        write(folder / f"{tile}_{is_cloudy}_SCL.tif", corner(tile), 20, SIDE // 2, classes)


def item(tile: int, number: int) -> dict[str, Any]:
    west, south, east, north = array_bounds(SIDE, SIDE, corner(tile) * Affine.scale(10, -10))
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    fields = {"roles": ["data"], "type": "image/tiff; application=geotiff", "proj:bbox": [west, south, east, north]}
    assets = {
        f"{band}_{size}m": fields | {"href": f"../rasters/{tile}_{min(size, 20)}m.tif", "raster:bands": [{"nodata": 0}]}
        for band, pixel in (PIXELS | dict.fromkeys(["B01", "B09", "AOT", "WVP", "SNW"], 10)).items()
        for size in (10, 20, 60)
        if size >= pixel
    }
    return {
        "type": "Feature",
        "id": f"tile{tile}_pass{number}",
        "geometry": transform_geom(CRS, "EPSG:4326", {"type": "Polygon", "coordinates": [ring]}),
        "properties": {"datetime": f"{START + number * REVISIT:%Y-%m-%dT%H:%M:%SZ}", "constellation": "sentinel-2"},
        "assets": assets | {"SCL_20m": fields | {"href": f"../rasters/{tile}_{number % 2}_SCL.tif"}},
    }


def write_archive(folder: Path, count: int, tiles: int) -> list[Path]:
    """All within the first quarter of the passes, so that both folders of items hold their matches."""
    random, paths = np.random.default_rng(0), [folder / f"hs{number}.tif" for number in range(count)]
    for number, path in enumerate(paths):
        tile = int(random.integers(tiles))
        is_across = number % 4 == 0 and tile % 5 < 4 and tile + 1 < tiles
        origin = corner(tile) * Affine.translation(90_000 if is_across else 30_000, -30_000)
        time = START + REVISIT * random.uniform(6, PASSES // 4 - 7)
        write(path, origin, 30, 1000, np.ones(1), ACQUISITIONDATETIME=f"{time:%Y-%m-%d} 10:30:00")
    return paths


@click.command(help=__doc__)
@click.option("--scenes", default=200, type=click.IntRange(4), help="HS scenes.")
@click.option("--tiles", default=50, type=click.IntRange(1), help=f"Each has {PASSES} items.")
def main(scenes: int, tiles: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        work, seconds = Path(name), []
        (work / "rasters").mkdir()
        for tile in range(tiles):
            write_tile(work / "rasters", tile)
        for passes in (PASSES // 4, PASSES):
            (folder := work / f"items{passes}").mkdir()
            for tile, number in itertools.product(range(tiles), range(passes)):
                (folder / f"{tile}_{number}.json").write_text(json.dumps(item(tile, number)))
        archive = write_archive(work, scenes, tiles)
        heading("Pairing", "HS scenes", "Items", "Paired in full", "Seconds", "Peak memory, MB")
        for count, passes in itertools.product((scenes // 4, scenes), (PASSES // 4, PASSES)):
            manifest = work / f"{count}_{passes}.csv"
            options = ["--from", work / f"items{passes}", "-o", manifest, "--quiet"]
            cost = cost_of([sys.executable, "-m", "hsmsfuse", "pair", *archive[:count], *options])
            whole = manifest.read_text().replace('"', "").count("100%,100%")
            row(count, tiles * passes, whole, f"{cost.seconds:.1f}", cost.memory // 10**6)
            seconds.append(cost.seconds)
        click.echo(f"\nThe last run took {seconds[3] / (seconds[1] + seconds[2] - seconds[0]):.2f} of the prediction.")


if __name__ == "__main__":
    main()
