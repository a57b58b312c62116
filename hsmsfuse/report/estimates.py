"""What the report says of the two sensors, and of how they lie to each other."""

from typing import Any

import numpy as np

from hsmsfuse.base.config.keys import plain
from hsmsfuse.calibration.scene import Scene
from hsmsfuse.tiles.tally import in_place


def describe_sensors(scene: Scene) -> dict[str, Any]:
    pair, sensors = scene.pair, scene.sensors
    geometry, response, match = sensors.geometry, sensors.response, sensors.match
    hs, ms = (pair.hs_bands, len(pair.hs.bands)), (pair.ms_bands, len(pair.ms.bands))
    unknown = [key for key in ("shift", "psf", "srf", "snr_hs", "snr_ms") if getattr(scene.config, key) is None]
    assumed = [key for key in unknown if key in ("shift", "psf") and not match.matched]
    known = assumed + ["srf"] * bool(scene.curve_names)
    return {
        "estimated": [key for key in unknown if key not in known],
        "assumed": assumed,
        "matched": match.matched,
        "ratio": geometry.ratio,
        "rotation": np.degrees(geometry.angle),
        "shift": geometry.shift,
        "psf": plain(sensors.psf.spec),
        "psf_deviation": sensors.psf.sigma,
        "srf": in_place(in_place(response.curves.T, *hs, 0).T, *ms, 0),
        "srf_bands": scene.curve_names or None,
        "ms_gain": in_place(response.gain, *ms),
        "ms_offset": in_place(response.offset, *ms),
        "hs_noise": in_place(sensors.hs_noise, *hs),
        "ms_noise": in_place(sensors.ms_noise, *ms),
        "snr_hs": in_place(sensors.hs_snr, *hs),
        "snr_ms": in_place(sensors.ms_snr, *ms),
        "agreement": None if match.agreement is None else np.median(match.agreement),
        "disagreeing_share": scene.changed_share,
        "artefacts": _artefacts(scene),
    } | _corrections(scene)


def _corrections(scene: Scene) -> dict[str, Any]:
    pair, registration, residual = scene.pair, scene.sensors.registration, scene.sensors.residual
    geometry, jitter = registration.geometry, residual.jitter
    sizes = np.hypot(*geometry.warp.nodes.T) if geometry.warp else np.zeros(1)
    offsets = registration.band_offsets if len(registration.band_offsets) else np.zeros((len(pair.ms_bands), 2))
    return {
        "local_shift": {"rms": np.sqrt(np.mean(np.square(sizes), dtype=float)), "most": float(sizes.max())},
        "jitter": {"shift": np.sqrt(jitter.move), "blur": np.sqrt(jitter.spread)},
        "hs_groups": [
            {"bands": pair.hs_bands[one.bands] + 1, "offset": one.offset, "widening": one.widening}
            for one in registration.detectors
        ],
        "ms_band_shifts": in_place(offsets, pair.ms_bands, len(pair.ms.bands), 0),
        "ms_groups": [
            {"bands": pair.coarse_bands[one.bands] + 1, "factor": one.lattice.factor, "upsampled": one.upsampled}
            for one in pair.coarse
        ],
        "ms_tone": registration.tone.exponent if registration.tone else 1.0,
        "haze": residual.haze is not None,
        "model_error": residual.share,
    }


def _artefacts(scene: Scene) -> dict[str, Any]:
    pair, found = scene.pair, scene.artefacts
    saturated = [] if pair.saturation is None else pair.ms_bands[np.isfinite(pair.saturation)] + 1
    return {
        "stripes": None if found.stripe_angle is None else {"angle": found.stripe_angle, "size": found.stripe_size},
        "wild_bands": pair.hs_bands[np.flatnonzero(found.wild)] + 1,
        "wild_share": found.wild.sum() / len(pair.hs_bands),
        "ms_copies": [{"band": band + 1, "of": source + 1} for band, source in found.copies.items()],
        "ms_saturated_bands": saturated,
    }
