"""How well the HS's own spectra survive, with no config: bias against the reference, and the depth of a weak plume."""

import numpy as np
from scipy import ndimage

from bench.baselines import cubic, hypersharpening
from bench.fusing import fuse
from bench.markdown import heading, mean, row
from bench.scenes import RATIO, Scene, inner, observe

METHODS = {"auto": lambda hs, ms: fuse(hs, ms).cube, "hypersharpening": hypersharpening, "bicubic": cubic}
_WIDE = 1.5 * RATIO  # the sigma, in MS pixels, of the mean over which a bias is measured

Figures = dict[str, tuple[float, float]]  # the bias and the plume's depth, by method


def _bias(cube: np.ndarray, truth: np.ndarray) -> float:
    """The 99th percentile of the error of the local mean spectrum, over that spectrum's length."""
    error, level = (inner(ndimage.gaussian_filter(part, (0, _WIDE, _WIDE))) for part in (cube - truth, truth))
    return float(np.quantile(np.linalg.norm(error, axis=0) / np.linalg.norm(level, axis=0), 0.99))


def measure(scene: Scene) -> Figures:
    """The depth is what the plume takes from the cube, over what it takes from the HS, in its core and its bands."""
    truth = scene.truth()
    clean, biased, plume = (observe(truth, scene.own_guide(), *names)[:2] for names in ([], ["bias"], ["plume"]))
    lost = clean[0].data - plume[0].data
    core = lost / clean[0].data > 0.5 * np.max(lost / clean[0].data)
    figures = {}
    for name, method in METHODS.items():
        kept = (method(*clean) - method(*plume))[core.repeat(RATIO, 1).repeat(RATIO, 2)]
        figures[name] = _bias(method(*biased), truth.data), float(kept.mean() / lost[core].mean())
    return figures


def print_table(results: dict[Scene, Figures]) -> None:
    heading("Spectra", "Method", "Bias, %", "worst", "Plume's depth", "least", "most")
    for name in METHODS:
        biases, depths = np.array([figures[name] for figures in results.values()]).T
        row(
            name,
            mean(100 * biases),
            f"{100 * biases.max():.3f}",
            mean(depths),
            f"{depths.min():.3f}",
            f"{depths.max():.3f}",
        )
