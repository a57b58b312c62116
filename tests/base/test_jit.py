import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from numba.core.caching import IndexDataCacheFile
from tiny import rasters

import hsmsfuse


def test_compiled_code_is_cached_under_a_lock_that_a_killed_run_cannot_keep(tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text(
        "from hsmsfuse.base.jit import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
    )
    spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    lock, locked_at = Path(module.twice._cache.cache_path, "hsmsfuse.saving"), []
    lock.mkdir()
    os.utime(lock, (0, 0))
    monkeypatch.setattr(IndexDataCacheFile, "save", lambda *entry: locked_at.append(lock.stat().st_mtime))
    assert module.twice(2) == 4 and len(locked_at) == 1 and locked_at[0] > 0 and not lock.exists()


def test_a_run_without_the_compiler_gives_the_same_cube(tmp_path):
    hs, ms, _ = rasters()
    np.savez(tmp_path / "pair.npz", hs.data[:, :6, :6], ms.data[:, :24, :24])
    code = "import hsmsfuse, numpy; numpy.save('cube', hsmsfuse.fuse_arrays(*numpy.load('pair.npz').values())[0])"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True, timeout=200)
    compiled_cube, _ = hsmsfuse.fuse_arrays(*np.load(tmp_path / "pair.npz").values())
    np.testing.assert_allclose(np.load(tmp_path / "cube.npy"), compiled_cube, atol=1e-3)
