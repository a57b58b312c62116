import numpy as np
from patchwork import fused

from hsmsfuse import fuse_arrays
from hsmsfuse.tiles.limits import hold_within, physical_limits

EXTREMES = np.array([[10.0, -1.0], [30.0, 3.0]])


def held(pixels, error):
    values = np.tile(np.array([-18, 0, 6, 20, 100], "float32"), (2, 1))
    hold_within(values, physical_limits(EXTREMES, np.array(pixels), error))
    return values


def test_limits_worked_by_hand():
    np.testing.assert_allclose(held([1.0], 0), [[0, 0, 6, 20, 60], [-1, 0, 6, 9, 9]])
    np.testing.assert_allclose(held([1.0], 0.3)[0], [1.2, 3, 6, 20, 60], rtol=1e-6)
    np.testing.assert_allclose(held([-1.0, 1.0], 0)[:, 0], [0, -7])


def test_a_guide_with_wild_specks_gives_no_wild_values():
    pair = fused()[3]
    ms = pair.ms + np.where(np.indices(pair.ms.shape).sum(0) % 2, 2, -2) * (np.arange(112) // 16 == 3)
    cube, _ = fuse_arrays(pair.hs, ms)
    low, high = pair.hs.min((1, 2)), pair.hs.max((1, 2))
    assert low.min() > 0 and cube.min() >= 0
    assert np.isclose(cube.max((1, 2)), 2.5 * high - 1.5 * low).any()
    assert (cube.max((1, 2)) <= 1.0001 * (2.5 * high - 1.5 * low)).all()
