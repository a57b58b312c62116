"""Other sensors, declared. Each condition changes one thing from the first."""

from typing import Any

from bench.baselines import cubic, hypersharpening
from bench.fusing import fuse
from bench.markdown import heading, mean_and_worst, row
from bench.rasters import TEN_METRE, TWENTY_METRE
from bench.scenes import Scene, observe, rmse

Ratios = dict[str, dict[str, float]]  # the RMSE of auto over each rival's, by condition

RIVALS = ("paper", "hypersharpening", "bicubic")
FOUR_BANDS = {"srf": "sentinel-2a", "srf_bands": TEN_METRE}
CONDITIONS: dict[str, dict[str, Any]] = {
    "ratio 4, 35 dB, Gaussian, 4 bands": {},
    **{f"ratio {ratio}": {"decimation": ratio} for ratio in (2, 8)},
    **{f"{snr} dB": {"snr_hs": snr, "snr_ms": snr} for snr in (20, 50)},
    "box PSF": {"psf": "box"},
    "PAN": {"srf": None, "srf_bands": None},
    "RGB": {"srf_bands": TEN_METRE[:3]},
    "10 bands": {"srf_bands": TEN_METRE + TWENTY_METRE},
}


def measure(scene: Scene) -> Ratios:
    if scene.repeats:
        return {}
    truth, ratios = scene.truth(), {}
    for name, keys in CONDITIONS.items():
        if name == "10 bands" and not scene.has_swir:
            continue
        hs, ms, pair = observe(truth, FOUR_BANDS | keys)
        declared = pair.settings | {"srf": pair.srf.tolist()}
        rivals = fuse(hs, ms, preset="paper", **declared).cube, hypersharpening(hs, ms), cubic(hs, ms)
        ours = rmse(fuse(hs, ms, **declared).cube, truth)
        ratios[name] = {rival: ours / rmse(cube, truth) for rival, cube in zip(RIVALS, rivals)}
    return ratios


def print_table(results: dict[Scene, Ratios]) -> None:
    columns = (title for rival in RIVALS for title in (f"auto / {rival}", "worst"))
    heading("Other sensors", "Condition", "Scenes", *columns)
    for name in CONDITIONS:
        found = [ratios[name] for ratios in results.values() if name in ratios]
        row(name, len(found), *(cell for rival in RIVALS for cell in mean_and_worst(one[rival] for one in found)))
