"""The report of a finished run."""

from time import perf_counter

import numpy as np

from hsmsfuse.base.cube import Cube
from hsmsfuse.pipeline import Plan
from hsmsfuse.report import metrics
from hsmsfuse.report.document import Report, describe_scene, jsonable
from hsmsfuse.run.inputs import Run
from hsmsfuse.run.wald import wald_test
from hsmsfuse.tiles.tally import Tally, consistency


def run_report(run: Run, plan: Plan, tally: Tally, fused: Cube) -> Report:
    scene, sensors, pair = plan.scene, plan.scene.sensors, plan.scene.pair
    clipped = tally.clipped / (tally.ms_pixels * len(pair.hs_bands))
    if clipped > 1e-3:
        scene.warnings.append(
            f"{clipped:.1%} of the values were clipped to {plan.encoding.dtype}. Try --dtype float32."
        )
    results: Report = {"metrics": None, "wald": None}
    if run.reference:
        with run.progress.stage("metrics"):
            results["metrics"] = metrics.evaluate(fused, run.reference, sensors.geometry.mean_ratio)
    if run.wald:
        with run.progress.stage("wald"):
            results["wald"] = wald_test(scene, run.config, run.resources)
    report = describe_scene(scene) | results
    report["output"] |= {
        "dtype": plan.encoding.dtype.name,
        "nodata": plan.encoding.nodata,
        "valid_pixels": tally.ms_pixels,
        "clipped_values": tally.clipped,
        "tiles": len(plan.tiling.cores),
        "workers": plan.tiling.workers,
    }
    report["objective"] = tally.objective
    report["consistency"] = {
        "hs": consistency(tally.hs_squares, tally.hs_pixels, sensors.hs_noise, pair.hs_bands, len(pair.hs.bands)),
        "ms": consistency(tally.ms_squares, tally.ms_pixels, sensors.ms_noise, pair.ms_bands, len(pair.ms.bands)),
    }
    residual, signal = report["consistency"]["hs"], np.sqrt(np.mean(sensors.hs_noise**2 * 10 ** (sensors.hs_snr / 10)))
    if residual["over_noise"] > 3 and residual["rmse"] > 0.05 * signal:
        scene.warnings.append(
            f"Reduced again, the result is {residual['rmse'] / signal:.0%} off the HS. Check subspace, lambda and psf."
        )
    report["seconds"] = run.progress.seconds | {"total": perf_counter() - run.started}
    return jsonable(report)
