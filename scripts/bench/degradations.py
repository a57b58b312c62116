"""Pairs with the degradations of `simulate --flaw`, with no config: what each costs, and how well that is predicted."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from bench.baselines import cubic, hypersharpening
from bench.fusing import fuse
from bench.markdown import heading, mean, mean_and_worst, row
from bench.scenes import RATIO, Scene, inner, observe, pixel_errors, rms

IDEAL = "ideal"
DEGRADATIONS = (
    IDEAL,
    "warp",
    "nearest",
    "bilinear",
    "detectors",
    "band-off",
    "haze",
    "warp + bilinear + detectors + haze",
)
ARTEFACTS = (
    "stripes",
    "shared-stripes",
    "turned-stripes",
    "dead-columns",
    "spikes",
    "saturated",
    "picture",
    "glint",
    "bias",
)
CHANGES = ("rebuilt", "season", "cloud", "cloud=0.4")


@dataclass(frozen=True)
class Trial:
    """Maps of one pair, inside the margin. An error is a pixel's RMS over the bands."""

    error: np.ndarray
    hypersharpening_error: np.ndarray
    expected_error: np.ndarray
    guide_weight: np.ndarray
    refused: bool
    cubic_error: np.ndarray | None = None  # these two only where the ground changed
    changed: np.ndarray | None = None


Trials = dict[str, Trial]


@cache
def _trial(scene: Scene, name: str) -> Trial:
    truth = scene.truth()
    hs, ms, pair = observe(truth, scene.own_guide(), *([] if name == IDEAL else name.split(" + ")))
    fused = fuse(hs, ms)
    errors = pixel_errors(fused.cube, truth), pixel_errors(hypersharpening(hs, ms), truth)
    change = (None, None) if pair.changed is None else (pixel_errors(cubic(hs, ms), truth), inner(pair.changed))
    return Trial(*errors, inner(fused.expected_error), inner(fused.guide_weight), fused.refused, *change)


def measure(scene: Scene, names: tuple[str, ...]) -> Trials:
    is_pan = len(scene.own_guide()["srf"]) == 1
    return {name: _trial(scene, name) for name in (IDEAL, *names) if not (is_pan and name == "band-off")}


def print_degradations(results: dict[Scene, Trials]) -> None:
    columns = "Over the ideal pair", "worst", "Over hypersharpening", "worst", "Refused"
    heading("What each degradation costs", "Degradation", "Scenes", *columns)
    for name in DEGRADATIONS + ARTEFACTS:
        found = [(trials[name], trials[IDEAL]) for trials in results.values() if name in trials]
        costs = mean_and_worst(rms(one.error) / rms(ideal.error) for one, ideal in found)
        over_plain = mean_and_worst(rms(one.error) / rms(one.hypersharpening_error) for one, _ in found)
        row(name, len(found), *costs, *over_plain, sum(one.refused for one, _ in found))


def _change_figures(trial: Trial, ideal: Trial) -> tuple[float, ...]:
    """Elsewhere is an HS pixel or more from any change."""
    assert trial.changed is not None and trial.cubic_error is not None
    inside, elsewhere = trial.changed, ~ndimage.binary_dilation(trial.changed, iterations=RATIO)
    return (
        rms(trial.error[inside]) / rms(trial.cubic_error[inside]),
        rms(trial.hypersharpening_error[inside]) / rms(trial.cubic_error[inside]),
        rms(trial.error[elsewhere]) / rms(ideal.error[elsewhere]),
        trial.guide_weight[inside].mean(),
        trial.guide_weight[elsewhere].mean(),
    )


def print_changes(results: dict[Scene, Trials]) -> None:
    errors = "Inside, over bicubic", "worst", "Hypersharpening's", "Elsewhere, over the unchanged pair", "worst"
    heading("Change and cloud", "The MS shows", *errors, "MS weight inside", "elsewhere", "Refused")
    for name in CHANGES:
        figures = (_change_figures(trials[name], trials[IDEAL]) for trials in results.values())
        inside, plain, elsewhere, *weights = zip(*figures)
        ratios = *mean_and_worst(inside), mean(plain), *mean_and_worst(elsewhere)
        refused = sum(trials[name].refused for trials in results.values())
        row(name, *ratios, *(f"{np.mean(weight):.2f}" for weight in weights), refused)


def _contrast(trial: Trial) -> float:
    """The error of the tenth of the pixels that were predicted worst, over that of the half predicted best."""
    ranked = trial.error.ravel()[np.argsort(trial.expected_error, axis=None)]
    return rms(ranked[-len(ranked) // 10 :]) / rms(ranked[: len(ranked) // 2])


def print_calibration(results: dict[Scene, Trials]) -> None:
    columns = "Predicted over measured", "least", "most", "Off by a factor of", "Top tenth over lower half"
    heading("Predicted uncertainty", "Pair", *columns)
    groups = {name: [trials[name] for trials in results.values() if name in trials] for name in DEGRADATIONS + CHANGES}
    groups["all"] = [trial for group in groups.values() for trial in group]
    for name, group in groups.items():
        if group:
            sizes = np.array([rms(trial.expected_error) / rms(trial.error) for trial in group])
            extremes = f"{sizes.min():.3f}", f"{sizes.max():.3f}"
            row(name, mean(sizes), *extremes, mean(np.maximum(sizes, 1 / sizes)), mean(map(_contrast, group)))
