"""Where the cube can be trusted: maps of its predicted uncertainty, its bias, the MS's weight and the local shift."""

from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from hsmsfuse.report.pictures import Picture
from hsmsfuse.report.scene_map import scene_maps
from hsmsfuse.report.sheet import drawn
from hsmsfuse.report.verdict import BIASED
from hsmsfuse.sensors.geometry import positions
from hsmsfuse.tiles.preview import Preview

_SHIFT_PIXELS, _ARROWS = 100, 10  # along the longer side

_ERROR = "RMS over the bands, in the cube's units. Edges are normally the least certain."
_WEIGHT = "1 is normal. Towards 0 the MS shows cloud or land-cover change, and the cube has the HS's resolution."
_BIAS = (
    "How far the cube's local mean spectrum lies from the HS's, at the HS's resolution. Fields and lakes should be "
    "under 2%. Strong edges may show more."
)
_SHIFT = "How the HS lay off the MS, beyond the overall shift. It was corrected. Arrows are not to scale."


def maps(preview: Preview) -> list[Picture]:
    """The local shift is mapped only if there is one."""
    view = preview.overview
    size = 3.6, 0.75 + float(np.clip(3.5 * len(view.rows) / len(view.columns), 0.8, 4.5))
    known = view.error[np.isfinite(view.error)]
    top = float(np.percentile(known, 99)) if len(known) else 1.0
    error = partial(_draw, image=view.error, colours="magma", top=top, label="predicted RMSE")
    weight = partial(_draw, image=view.weight, colours="cividis", top=1, label="weight")
    bias = partial(_draw, image=100 * view.bias, colours="inferno", top=200 * BIASED, label="per cent")
    pictures = [
        Picture("Predicted RMSE", drawn(error, size), _ERROR),
        Picture("Bias", drawn(bias, size), _BIAS),
        Picture("The MS's weight", drawn(weight, size), _WEIGHT),
    ]
    pictures += scene_maps(preview, size)
    if (field := local_shift(preview)) is not None:
        pictures.append(Picture("Local shift", drawn(partial(_draw_shift, field=field), size), _SHIFT))
    return pictures


def local_shift(preview: Preview) -> np.ndarray | None:
    """Over the scene as (rows, columns, 2), down and across in MS pixels, with NaN in the cube's gaps."""
    view, geometry = preview.overview, preview.scene.sensors.geometry
    step = -(-max(view.weight.shape) // _SHIFT_PIXELS)
    valid = np.isfinite(view.weight[::step, ::step])
    if geometry.warp is None or not valid.any():
        return None
    at = positions(view.rows[::step], view.columns[::step])[valid]
    field = np.full((*valid.shape, 2), np.nan)
    field[valid] = geometry.warp.at(geometry.to_hs(at))
    return field


def _draw(plot: Axes, image: np.ndarray, colours: str, top: float, label: str) -> None:
    palette = colormaps[colours].with_extremes(bad="white")
    shown = plot.imshow(image, cmap=palette, vmin=0, vmax=top, interpolation="nearest")
    plot.set(xticks=[], yticks=[])
    plot.figure.colorbar(shown, label=label, location="bottom", extend="max" if (image > top).any() else "neither")


def _draw_shift(plot: Axes, field: np.ndarray) -> None:
    size = np.hypot(field[..., 0], field[..., 1])
    top = max(float(np.nanmax(size)), 1e-3)
    _draw(plot, size, "viridis", top, "MS pixels")
    step = -(-max(size.shape) // _ARROWS)
    rows, columns = np.mgrid[step // 2 : size.shape[0] : step, step // 2 : size.shape[1] : step]
    down, across = field[rows, columns, 0], field[rows, columns, 1]
    plot.quiver(columns, rows, across, down, color="white", angles="xy", scale_units="xy", scale=top / step)
