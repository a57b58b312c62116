import pytest
from support import PairFiles, observe_hs, observe_ms, truth


@pytest.fixture
def pair(tmp_path):
    """An ideal pair of files at ratio 4, with its reference."""
    return PairFiles.write(tmp_path, observe_hs(truth()), observe_ms(truth()))
