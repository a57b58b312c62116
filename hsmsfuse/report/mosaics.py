"""What the report says of the ground that was covered, and of a mosaic's scenes."""

from typing import Any

import numpy as np

from hsmsfuse.calibration.scene import Scene
from hsmsfuse.mosaic.composite import Member, Mosaic
from hsmsfuse.mosaic.coverage import shares


def with_coverage(report: dict[str, Any], scene: Scene) -> dict[str, Any]:
    """Adds `output.hs_coverage`, and for a mosaic `inputs.ms.scenes`."""
    found, ms = shares(scene), scene.pair.ms
    report["output"]["hs_coverage"] = round(float(found.sum()), 4)
    if isinstance(ms, Mosaic):
        report["inputs"]["ms"]["scenes"] = [_describe(*both) for both in zip(ms.members, found)]
    return report


def _describe(member: Member, share: float) -> dict[str, Any]:
    cube, placed = member.cube, member.placed
    described = {"name": cube.name, "product": cube.product, "acquired": cube.acquired}
    described |= {"crs": cube.grid.crs.to_string() if cube.grid.crs else None}
    estimates: dict[str, Any] = dict.fromkeys(("shift", "resampled", "gain", "offset"))
    if placed:
        unused = np.where(np.isin(np.arange(len(placed.gain)), placed.bands), 0, np.nan)
        estimates = {"shift": placed.shift, "resampled": placed.is_resampled}
        estimates |= {"gain": placed.gain + unused, "offset": placed.offset + unused}
    return (
        described | {"share": round(share, 4), "left_out": member.left_out, "placed_by": member.placed_by} | estimates
    )
