import numpy as np
from rasterio.transform import Affine
from scipy import ndimage
from support import GRID, PairFiles, observe_hs, observe_ms, rmse, truth


def test_a_scene_larger_than_the_sample_and_turned_is_fused_whole(tmp_path):
    """The cells in the corners of its bounding box hold no HS pixel at all."""
    ground = truth().having(data=np.pad(truth().data[::5], [(0, 0), (0, 504), (0, 504)], "symmetric"), wavelengths=None)
    turned = (
        GRID * Affine.translation(300, 300) * Affine.rotation(40) * Affine.scale(2) * Affine.translation(-105, -105)
    )
    ms = observe_ms(truth())
    ms = ms.having(data=np.pad(ms.data, [(0, 0), (0, 504), (0, 504)], "symmetric"))
    pair = PairFiles.write(tmp_path, observe_hs(ground, turned, (210, 210), sigma=0.9), ms)
    pair.fuse()
    assert pair.report["output"]["valid_pixels"] > 0.98 * 420**2
    left, top = np.rint(~GRID * (pair.result.transform * (0, 0))).astype(int)
    middle = pair.result.data[:, 200 - top : 400 - top, 200 - left : 400 - left]
    wanted = ground.data[:, 200:400, 200:400]
    assert rmse(middle, wanted) < rmse(ndimage.gaussian_filter(wanted, (0, 1, 1)), wanted)
