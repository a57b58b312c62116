"""The refusal of an input whose flags leave nothing to fuse, in words that name those flags."""

import numpy as np

from hsmsfuse.base.cube import Cube, Window, runs
from hsmsfuse.base.errors import InputError
from hsmsfuse.io.stack import Stack
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.geometry import Geometry

_FEWEST_CLEAR = 9  # HS pixels' worth of ground, as for the overlap


def check_cover(hs: Cube, ms: Cube, blocks: list[Block], geometry: Geometry) -> None:
    """The `blocks` are the fullest that were found, so what they lack, the whole overlap lacks."""
    hs_windows = [(down, across) for own in blocks for down in runs(own.hs_rows) for across in runs(own.hs_columns)]
    for cube, role, windows, clear in [
        (hs, "hs", hs_windows, sum(int(np.isfinite(block.hs).any(-1).sum()) for block in blocks)),
        (ms, "ms", [block.window for block in blocks], sum(map(clear_ms_pixels, blocks)) / geometry.mean_ratio**2),
    ]:
        if clear < _FEWEST_CLEAR and (flags := _main_flags(cube, windows)):
            raise InputError(
                f"{cube.name}: {'nearly ' * bool(clear)}all of it is flagged where the two images overlap, by {flags}. "
                f"Choose another scene. If the flags are wrong, set {role}_flags: off, or correct {role}_mask."
            )


def clear_ms_pixels(block: Block) -> int:
    """Those with data in any band, and no flag of cloud."""
    seen = np.isfinite(block.ms).any(-1)
    return int((seen if block.clouds is None else seen & ~block.clouds).sum())


def _main_flags(cube: Cube, windows: list[Window]) -> str:
    """The meanings of the flags that cover most of the windows' data; empty if the gaps have another cause."""
    if not isinstance(cube, Stack):
        return ""
    counts, pixels = dict.fromkeys((overlay.flag.meaning for overlay in cube.overlays), 0), 0
    for window in windows if counts else []:
        has_data = np.isfinite(cube.unflagged(window)).any(0)
        pixels += int(has_data.sum())
        for overlay in cube.overlays:
            flagged = overlay.read(window)
            counts[overlay.flag.meaning] += int((has_data & (flagged.all(0) if flagged.ndim == 3 else flagged)).sum())
    if 2 * sum(counts.values()) <= pixels:
        return ""
    return " and ".join(meaning for meaning in sorted(counts, key=lambda own: -counts[own]) if counts[meaning])
