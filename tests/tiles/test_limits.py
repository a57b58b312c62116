import numpy as np
from patchwork import fused

from hsmsfuse import fuse_arrays
from hsmsfuse.tiles.limits import physical_limits

EXTREMES = np.array([[10.0, -1.0], [30.0, 3.0]])


def test_limits_worked_by_hand():
    np.testing.assert_allclose(physical_limits(EXTREMES, np.array([1.0])), [[0, -1], [60, 9]])
    np.testing.assert_allclose(physical_limits(EXTREMES, np.array([-1.0, 1.0])), [[0, -7], [60, 9]])


def test_a_guide_with_wild_specks_gives_no_negative_values():
    pair = fused()[3]
    ms = pair.ms + np.where(np.indices(pair.ms.shape).sum(0) % 2, 2, -2) * (np.arange(112) // 16 == 3)
    cube, _ = fuse_arrays(pair.hs, ms)
    assert pair.hs.min() > 0 and cube.min() >= 0
