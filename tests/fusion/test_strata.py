import numpy as np
from patchwork import SRF, displaced_hs, error, ground

from hsmsfuse import fuse_arrays
from hsmsfuse.fusion import fitting
from hsmsfuse.fusion.auto.features import _matern


def pair_of(truth):
    ms = np.tensordot(SRF, truth, 1)
    return displaced_hs(truth, 0), ms + 0.003 * np.random.default_rng(0).standard_normal(ms.shape)


def test_unlike_strata_come_out_as_well_as_alone(monkeypatch):
    parts = ground(), 0.2 + 0.3 * ground(seed=1)
    hs, ms = pair_of(np.concatenate(parts, 2))
    alone = error(fuse_arrays(hs[..., 28:], ms[..., 112:])[0], parts[1])
    together = error(fuse_arrays(hs, ms)[0][..., 112:], parts[1])
    monkeypatch.setattr(fitting, "MOST_STRATA", 1)
    as_one = error(fuse_arrays(hs, ms)[0][..., 112:], parts[1])
    assert together < 1.2 * alone and together < 0.9 * as_one


def test_rare_ground_is_found_wherever_the_sample_fell():
    truth, rare = ground(448, 896).copy(), ground(80, 80, seed=1)
    places = [np.s_[:, top : top + 80, left : left + 80] for top, left in [(20, 140), (340, 680)]]
    for place, turn in zip(places, (1, -1)):
        truth[place] = rare[:, ::turn]
    cube, report = fuse_arrays(*pair_of(truth))
    assert report["sensors"]["disagreeing_share"] == 0
    for place in places:
        assert error(cube[place], truth[place]) < 1.3 * error(fuse_arrays(*pair_of(truth[place]))[0], truth[place])


def test_the_radial_function_is_materns():
    distance = np.linspace(0, 60, 1001)
    np.testing.assert_allclose(_matern((distance**2).astype("float32")), (1 + distance) * np.exp(-distance), atol=3e-6)
