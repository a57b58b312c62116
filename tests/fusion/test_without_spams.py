"""Where SPAMS is not built, as on ARM Linux, both presets still run."""

import json
import subprocess
import sys

import numpy as np
import pytest
from support import read, rmse

from hsmsfuse.fusion.paper import sparse_coding, with_sklearn

HIDDEN = "import sys; sys.modules['spams'] = None; from hsmsfuse.cli import main; main()"


@pytest.mark.parametrize(("preset", "library"), [("auto", None), ("paper", "scikit-learn")])
def test_a_preset_runs_where_the_import_fails_and_the_report_names_the_library(pair, preset, library):
    keys = ["--set", f"preset={preset}", "--set", "subspace=4", "--set", "atoms=36"]
    out = pair.folder / "other.tif"
    subprocess.run([sys.executable, "-c", HIDDEN, "fuse", pair.hs, pair.ms, "-o", out, "-q", *keys], check=True)
    pair.fuse(*keys)
    assert rmse(read(out).data) == pytest.approx(rmse(pair.result.data), rel=0.05 if library else 0)
    assert json.loads(out.with_suffix(".report.json").read_text())["sparse_coding"] == library
    assert pair.report["sparse_coding"] == (library and sparse_coding.library().NAME)


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("most", [1, 3])
def test_the_pursuit_stops_at_the_number_of_atoms_or_at_the_residual(count, most):
    """On an orthonormal dictionary it keeps the largest coefficients."""
    random = np.random.default_rng(0)
    dictionary = np.linalg.qr(random.standard_normal((9, 9)))[0]
    codes = np.array(
        [[0, 3, 0, 0.01, 0, 0, 0, 0, 0], [1, 0, -4, 0, 2, 0, 3, 0, 0], [0] * 9, [0, 0, 0, 0, 0, 2, 0, 0, 0]]
    )
    kept = np.abs(codes) > 0.1
    kept[1] = np.abs(codes[1]) > 4 - most
    rows = np.arange(count) % 4
    found = with_sklearn.pursue(codes[rows] @ dictionary, dictionary, most, 1e-3)
    np.testing.assert_allclose(found.toarray().T, (codes * kept)[rows], atol=1e-12)
