import importlib.util

import pytest
from filelock import FileLock, Timeout
from numba.core.caching import IndexDataCacheFile


def test_compiled_code_is_cached_under_a_lock(tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text(
        "from hsmsfuse.base.jit import compiled\n@compiled\ndef twice(x):\n    return 2 * x\n"
    )
    spec = importlib.util.spec_from_file_location("loop", tmp_path / "loop.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    saved = []

    def save(cache, key, data):
        with pytest.raises(Timeout):
            FileLock(f"{cache._cache_path}/hsmsfuse.lock").acquire(blocking=False)
        saved.append(key)

    monkeypatch.setattr(IndexDataCacheFile, "save", save)
    assert module.twice(2) == 4 and len(saved) == 1
