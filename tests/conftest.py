import pytest
from support import Pair, observe_hs, observe_ms, truth


@pytest.fixture
def pair(tmp_path):
    """A tidy pair of files at ratio 4, with its reference."""
    return Pair.write(tmp_path, observe_hs(truth()), observe_ms(truth()))
