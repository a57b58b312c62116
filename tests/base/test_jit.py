import importlib.util
import os
from pathlib import Path

from numba.core.caching import IndexDataCacheFile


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
