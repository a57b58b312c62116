"""The report of a finished run."""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from hsmsfuse.base.cube import Cube
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.fusion.paper import sparse_coding
from hsmsfuse.report import metrics
from hsmsfuse.report.document import Report, describe_scene, jsonable
from hsmsfuse.report.verdict import verdict
from hsmsfuse.run.inputs import Run
from hsmsfuse.run.wald import wald_test
from hsmsfuse.tiles.bias import bias_on_uniform_ground
from hsmsfuse.tiles.plan import Plan
from hsmsfuse.tiles.tally import Tally, consistency, in_place


def run_report(run: Run, plan: Plan, tally: Tally, fused: Cube | None) -> Report:
    scene = replace(plan.scene, changed_share=tally.changed / tally.ms_pixels)
    pair, sensors = scene.pair, scene.sensors
    scores = _scores(run, scene, fused)
    report = describe_scene(scene) | scores
    report["output"] |= {
        "dtype": plan.encoding.dtype.name,
        "nodata": plan.encoding.nodata,
        "valid_pixels": tally.ms_pixels,
        "clipped_values": tally.clipped,
        "tiles": len(plan.tiling.cores),
        "workers": plan.tiling.workers,
        "memory_estimate": plan.tiling.memory,
    }
    report["sensors"]["artefacts"]["glint_share"] = tally.glint / tally.ms_pixels
    report["sparse_coding"] = sparse_coding.library().NAME if plan.model.has_dictionaries else None
    report["objective"] = tally.objective
    report["consistency"] = {
        "hs": consistency(tally.hs_squares, tally.hs_pixels, sensors.hs_noise, pair.hs_bands, len(pair.hs.bands)),
        "ms": consistency(tally.ms_squares, tally.ms_pixels, sensors.ms_noise, pair.ms_bands, len(pair.ms.bands)),
    }
    report["quality"] = _quality(scene, plan, tally)
    scene.warnings.extend(_late_warnings(scene, plan, tally, report["consistency"]["hs"]))
    report["seconds"] = run.progress.seconds | {"total": perf_counter() - run.started}
    report = jsonable(report)
    return report | {"verdict": verdict(report)}


def _scores(run: Run, scene: Scene, fused: Cube | None) -> Report:
    scores: Report = {"metrics": None, "wald": None}
    if run.reference and fused:
        with run.progress.stage("metrics"):
            scores["metrics"] = metrics.evaluate(fused, run.reference, scene.sensors.geometry.mean_ratio)
    if run.wald:
        with run.progress.stage("wald"):
            scores["wald"] = wald_test(scene, run.config, run.resources)
    return scores


def _quality(scene: Scene, plan: Plan, tally: Tally) -> Report:
    live, count = scene.pair.hs_bands, len(scene.pair.hs.bands)
    with np.errstate(invalid="ignore"):
        by_band = np.sqrt(np.broadcast_to(tally.predicted_squares, (2, len(live))) / tally.predicted_pixels)
    fused, cubic = np.sqrt(np.square(by_band).mean(1))
    return {
        "expected_rmse": fused,
        "cubic_rmse": cubic,
        "over_cubic": fused / cubic,
        "guide_weight": tally.guide_weight / tally.ms_pixels,
        "bias": bias_on_uniform_ground(tally.bias),
        "by_band": {
            "expected_rmse": in_place(by_band[0], live, count),
            "cubic_rmse": in_place(by_band[1], live, count),
            "observed": in_place(scene.coverage.observed, live, count, 0).astype(bool),
            "guided": in_place(plan.model.subspace.guided, live, count, 0).astype(bool),
        },
    }


def _late_warnings(scene: Scene, plan: Plan, tally: Tally, residual: Report) -> Iterator[str]:
    """The warnings that only the finished tiles can give."""
    if (clipped := tally.clipped / (tally.ms_pixels * sum(band.good for band in plan.encoding.bands))) > 1e-3:
        yield f"{clipped:.1%} of the values were clipped to {plan.encoding.dtype}. Try --dtype float32."
    if tally.stalled:
        yield (
            f"The solver ran out of steps before it converged, in {tally.stalled} of {len(plan.tiling.cores)} tiles. "
            "Check lambda, snr_hs and psf, or remove them."
        )
    if scene.changed_share > 0.03:
        remedy = "There the cube has the HS's resolution, or only the MS's edges. --quality maps it."
        if not scene.config.fallback:
            remedy = "Its fused detail is unreliable. Set fallback: true, or mask it with hs_mask or ms_mask."
        yield f"The two images disagree over {scene.changed_share:.0%} of the scene (cloud, or change). {remedy}"
    signal = np.sqrt(np.mean(scene.sensors.hs_noise**2 * 10 ** (scene.sensors.hs_snr / 10)))
    # A real pair's images differ pixel by pixel, and the cube rightly does not follow; the bias says if more is wrong.
    exact = not plan.model.damping.share or not scene.config.remainder
    if exact and residual["over_noise"] > 3 and residual["rmse"] > 0.05 * signal:
        yield (
            f"Degraded to the HS's resolution, the cube is {residual['rmse'] / signal:.0%} off the HS. "
            "Check subspace, lambda and psf."
        )
