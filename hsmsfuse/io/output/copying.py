"""From a finished plain GeoTIFF to a COG, or to a GeoTIFF with options that only GDAL knows."""

import json
import subprocess
from pathlib import Path

import numpy as np
import rasterio

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.process import python_command
from hsmsfuse.base.resources import Resources
from hsmsfuse.io.output.creation import doubtful, with_defaults
from hsmsfuse.io.output.target import Target

# A copy cannot be interrupted, so it runs in a process that can be killed, and that ends when its stdin is closed.
_COPY = """
import json, os, sys, threading
source, path, driver, options, settings = json.loads(sys.stdin.readline())
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
import rasterio, rasterio.shutil
with rasterio.Env(**settings):
    rasterio.shutil.copy(source, path, driver=driver, **options)
"""
_COMPARED_BYTES = 2**26  # at a time


def convert(plain: Path, path: Path, target: Target, resources: Resources) -> list[str]:
    """Replaces `plain` by `path`, and returns warnings of what the options cost."""
    options = {"NUM_THREADS": str(resources.workers)} | with_defaults(target)
    settings = {"GDAL_CACHEMAX": 200 * 10**6, "COG_TMP_COMPRESSION": "NONE", "CPL_TMPDIR": str(path.parent)}
    order = json.dumps([str(plain), str(path), target.format, options, settings])
    command = [*python_command(), "-P", "-c", _COPY]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdin is not None and child.stderr is not None
        try:
            child.stdin.write(f"{order}\n".encode())
            child.stdin.flush()
            complaints = child.stderr.read().decode(errors="replace").strip().splitlines()
            code = child.wait()
        finally:
            child.kill()
            child.wait()
    if code:
        raise OSError(complaints[-1] if complaints else f"GDAL's copy ended with code {code}")
    _check_whole(plain, path)
    warnings = _losses(plain, path, target) if doubtful(target.options) else []
    for file in list(plain.parent.glob(f"{plain.name}*")):  # with its overviews
        file.unlink()
    return warnings


def _check_whole(plain: Path, path: Path) -> None:
    """rasterio passes over errors that come while a file is closed, so check that every block got there."""
    size = path.stat().st_size
    with rasterio.open(plain) as source, rasterio.open(path) as copy:
        for band in copy.indexes if copy.profile.get("interleave") == "band" else [None]:
            for (y, x), window in copy.block_windows(1):
                keys = (f"BLOCK_{key}_{x}_{y}" for key in ("OFFSET", "SIZE"))
                start, length = (int(copy.get_tag_item(key, "TIFF", band or 1) or 0) for key in keys)
                if start + length > size or (not length and source.read_masks(band, window=window).any()):
                    raise OSError("some of the image never reached the disk")


def _losses(plain: Path, path: Path, target: Target) -> list[str]:
    """Compares every value. Less precision may be what the user asked for; clipped values and moved gaps are not."""
    named = f"{target.path}: --co {', '.join(doubtful(target.options))}"
    changed, worst = 0, 0.0
    with rasterio.open(plain) as source, rasterio.open(path) as copy:
        if copy.count != source.count or not np.allclose([copy.scales, copy.offsets], [source.scales, source.offsets]):
            raise InputError(f"{named} would lose bands, or their scale. Leave it out.")
        rows = max(_COMPARED_BYTES // (8 * source.count * 256), 1)
        for top, left in np.ndindex(-(-source.height // rows), -(-source.width // 256)):
            window = (top * rows, (top + 1) * rows), (left * 256, (left + 1) * 256)
            before, after = (dataset.read(window=window, masked=True).astype(float) for dataset in (source, copy))
            if (np.ma.getmaskarray(before) != np.ma.getmaskarray(after)).any():
                raise InputError(f"{named} would turn gaps into values, or values into gaps. Leave it out.")
            errors = np.abs((after - before).filled(0)) * np.abs(np.reshape(source.scales, (-1, 1, 1)))
            changed, worst = changed + int(np.count_nonzero(errors)), max(worst, errors.max())
        whole_numbers = np.dtype(source.dtypes[0]).kind != "f"
    if not np.isfinite(worst) or (changed and whole_numbers and {"NBITS", "PIXELTYPE"} & set(target.options)):
        raise InputError(
            f"{named} would clip {changed} values, by up to {worst:.3g}. Give it more bits, or leave it out."
        )
    return [f"{named} changed {changed} values, by up to {worst:.3g}."] if changed else []
