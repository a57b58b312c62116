"""One matplotlib plot, as a picture for the page."""

import io
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsmsfuse.report.pictures import data_uri


def drawn(draw: Callable[[Axes], None], size: tuple[float, float]) -> str:
    """A data URI. `size` is in inches, of which eleven span the page."""
    sheet = Figure(size, layout="constrained")
    draw(sheet.add_subplot())
    content = io.BytesIO()
    sheet.savefig(content, format="png", dpi=120)
    return data_uri(content)
