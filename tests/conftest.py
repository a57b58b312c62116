import pytest
import servers
from support import PairFiles, observe_hs, observe_ms, truth


@pytest.fixture
def pair(tmp_path):
    """An ideal pair of files at ratio 4, with its reference."""
    return PairFiles.write(tmp_path, observe_hs(truth()), observe_ms(truth()))


@pytest.fixture(scope="session", autouse=True)
def offline():
    with servers.offline():
        yield


@pytest.fixture
def files(tmp_path):
    """An HTTP server of the folder `files.root`."""
    (tmp_path / "served").mkdir()
    with servers.file_server(tmp_path / "served") as server:
        yield server
