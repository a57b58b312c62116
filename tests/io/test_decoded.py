import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from stand_ins import LOSSLESS, layer

from hsmsfuse.base.cube import windows
from hsmsfuse.io.image import open_image
from hsmsfuse.io.rasters import decoded
from hsmsfuse.io.rasters.gdal import GDAL_LOCK

DATA = np.random.default_rng(0).integers(0, 60_000, (6, 300, 420), "uint16")
TILES = [
    tuple(slice(max(axis.start - 9, 0), axis.stop + 9) for axis in core)
    for core in windows((slice(0, 170), slice(110, 400)), 50)
]


def read_tiles(block, bands):
    """How often each place was decoded."""
    counts = Counter()

    def decode(window, wanted):
        counts.update((band, window[0].start, window[1].start) for band in wanted)
        return DATA[wanted, window[0], window[1]]

    reader = decoded.DecodedOnce(decode, DATA.shape, block, DATA.dtype)
    with ThreadPoolExecutor(3) as pool:
        for window, values in zip(TILES, pool.map(lambda window: reader.read(window, bands), TILES)):
            np.testing.assert_array_equal(values, DATA[bands, window[0], window[1]])
    reader.close()
    return counts


@pytest.mark.parametrize("block", [(1, 100, 100), (6, 1, 420), (2, 7, 11), (1, 300, 420)])
def test_each_block_is_decoded_once_and_only_where_it_is_needed(block, monkeypatch):
    for name, value in [("_STEP_BYTES", 30_000), ("_CELL_VALUES", 5000), ("_IN_MEMORY", 10_000)]:
        monkeypatch.setattr(decoded, name, value)
    counts = read_tiles(block, [5, 0, 1, 3])
    assert set(counts.values()) == {1} and {band for band, _, _ in counts} == {0, 1, 3, 5}
    assert all(top < 179 and left + max(block[2], 33) > 101 for _, top, left in counts)


def test_with_little_room_or_a_full_disk_it_is_only_slower(monkeypatch):
    monkeypatch.setattr(decoded, "MAX_KEPT_BYTES", 45_000)
    assert max(read_tiles((1, 100, 100), [2]).values()) > 1

    def no_room(self, data):
        raise OSError("No space left on device")

    monkeypatch.setattr("tempfile.SpooledTemporaryFile.write", no_room)
    assert min(read_tiles((1, 100, 100), [2]).values()) > 1


@pytest.mark.parametrize(
    "options", [{"interleave": "band"}, {"tiled": True}, LOSSLESS | {"blockxsize": 128, "blockysize": 128}]
)
def test_plain_or_decoded_pixels_are_read_while_the_writer_holds_its_lock(tmp_path, options):
    window, results = (slice(90, 140), slice(100, 270)), []
    with open_image(layer(tmp_path / "a", DATA[:2], "uint16", **options)) as cube:
        if "driver" in options:
            cube.read(window)
        with GDAL_LOCK:
            reader = threading.Thread(target=lambda: results.append(cube.read(window)))
            reader.start()
            reader.join(20)
            assert results
    np.testing.assert_array_equal(results[0], DATA[:2, window[0], window[1]])
