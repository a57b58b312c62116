"""The compiled arithmetic against numpy's, at widths on both sides of a whole number of lanes."""

import numpy as np
import pytest
from scipy import sparse

from hsmsfuse.base import lanes
from hsmsfuse.base.cholesky import back_substitute, factorise, room_for
from hsmsfuse.base.dense import affine, joined, multiply, packed
from hsmsfuse.base.progress import Parts
from hsmsfuse.base.sparse import side_by_side
from hsmsfuse.base.statistics import band_covariance, median, quantile, quantile_of, ranked

WIDTHS = [1, 3, 15, 16, 17, 40]


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("count", [0, 1, 5, 6, 13])
def test_an_affine_map_is_numpys(count, width):
    random = np.random.default_rng(width)
    rows, weights, offset = random.random((count, 7)), random.random((7, width)), random.random(width)
    np.testing.assert_allclose(affine(rows, weights, offset), rows @ weights + offset, rtol=1e-5)


@pytest.mark.parametrize("width", WIDTHS)
def test_a_product_writes_nothing_beyond_its_result(width):
    around = np.full((40, width), -1, "f4")
    multiply(np.ones((7, 2), "f4"), packed(np.ones((2, width))), around[3:10])
    assert (around[3:10] == 2).all() and (around[:3] == -1).all() and (around[10:] == -1).all()


def test_a_gap_in_one_row_stays_in_that_row():
    rows = np.ones((9, 3))
    rows[4, 1] = np.nan
    for result in (affine(rows, np.ones((3, 2))), joined(rows, rows)):
        assert np.isnan(result).any(1).tolist() == [index == 4 for index in range(9)]


@pytest.mark.parametrize("widths", [(1, 1), (3, 17), (17, 3, 16), (0, 2), (2, 0)])
def test_joining_is_concatenation(widths):
    parts = [np.random.default_rng(width).random((4, 5, width), "f4") for width in widths]
    np.testing.assert_array_equal(joined(*parts), np.concatenate(parts, -1))


def test_shapes_that_do_not_fit_are_refused_before_any_memory_is_touched():
    with pytest.raises(ValueError, match="a row for each value"):
        affine(np.ones((4, 3)), np.ones((5, 2)))
    with pytest.raises(ValueError, match="last axis"):
        joined(np.ones((4, 3)), np.ones((3, 3)))


def test_lanes_at_the_end_of_an_array():
    values = np.arange(20, dtype="f4")
    assert lanes.load_some(values, 17).tolist() == [17, 18, 19] + [0] * 13
    lanes.store_some(values[:18], 16, lanes.zeros())
    assert values[14:].tolist() == [14, 15, 0, 0, 18, 19]


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8, 31])
def test_cholesky_is_numpys(size):
    random = np.random.default_rng(size)
    root, right = random.standard_normal((size, 2 * size)), random.standard_normal(size)
    matrix, lower = root @ root.T, room_for(size, 1 + size)
    lower[: 2 * size + 1, :size] = np.r_[np.tril(matrix), [right], np.eye(size)]
    factorise(lower, size)
    back_substitute(lower, size)
    factor = np.linalg.cholesky(matrix)
    np.testing.assert_allclose(lower[:size, :size], factor, atol=1e-10)
    np.testing.assert_allclose(lower[size, :size], np.linalg.solve(matrix, right), atol=1e-9)
    np.testing.assert_allclose(lower[size + 1 : 2 * size + 1, :size], np.linalg.inv(factor).T, atol=1e-9)


def test_a_singular_matrix_has_a_finite_factor():
    lower = room_for(3, 0)
    lower[:3, :3] = np.tril(np.outer([0.1, 0.7, 0.3], [0.1, 0.7, 0.3]))
    factorise(lower, 3)
    assert np.isfinite(lower).all() and (np.diag(lower)[:3] > 0).all()


@pytest.mark.parametrize("count", [1, 2, 7, 200])
def test_ranks_and_quantiles_are_numpys_with_ties_too(count):
    values = np.random.default_rng(count).integers(0, 30, (count, 3)).astype(float)
    np.testing.assert_allclose(median(values), np.median(values, 0))
    for share in (0, 0.3, 0.75, 1):
        np.testing.assert_allclose(quantile(values, share), np.quantile(values, share, axis=0))
    first = values[:, 0].copy()
    assert [ranked(first.copy(), rank) for rank in range(count)] == sorted(first)
    chosen = first <= first.mean()
    assert quantile_of(first, chosen, 0.6) == np.sort(first[chosen])[int(0.6 * chosen.sum())]


def test_a_constant_band_has_no_variance_whatever_its_value():
    pixels = np.c_[np.random.default_rng(0).random((999, 2)), np.full(999, 0.1)]
    covariance = band_covariance(pixels)
    np.testing.assert_allclose(covariance[:2, :2], np.cov(pixels[:, :2].T, ddof=0))
    assert not covariance[2].any()


def test_sparse_matrices_side_by_side():
    random = np.random.default_rng(0)
    parts = [(random.random((6, width)) * (random.random((6, width)) < 0.4)).astype("f4") for width in (5, 1, 9)]
    factors = random.random(6)
    found = side_by_side([sparse.csr_array(part) for part in parts], factors)
    np.testing.assert_allclose(found.toarray(), np.hstack(parts) * factors[:, None], rtol=1e-6)


@pytest.mark.parametrize(("workers", "size", "parts"), [(1, 2**30, 1), (3, 2**30, 3), (16, 2**30, 7), (3, 100, 1)])
def test_parts_cover_each_item_once(workers, size, parts):
    seen = []
    Parts(workers).run(seen.append, 7, size)
    assert len(seen) == parts and sorted(at for part in seen for at in range(7)[part]) == list(range(7))
