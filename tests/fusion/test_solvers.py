from itertools import product

import numpy as np
import pytest
from rasterio.transform import Affine

from hsmsfuse.base.config.parsers import PsfSpec
from hsmsfuse.base.cube import Grid
from hsmsfuse.fusion import solvers
from hsmsfuse.fusion.auto.denoise import denoised, fit_denoiser
from hsmsfuse.fusion.auto.field import Field
from hsmsfuse.fusion.conjugate import Gram
from hsmsfuse.fusion.paper.dictionaries import Dictionaries, cosines, fit_dictionaries
from hsmsfuse.fusion.paper.salsa import default_mu, salsa
from hsmsfuse.fusion.paper.supports import find_supports
from hsmsfuse.fusion.subspace import fit_subspace
from hsmsfuse.sensors.block import Block, observe
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import make_psf

SIDE, COMPONENTS = 14, 3
GRIDS = {"aligned": Affine.scale(2), "skew": Affine.translation(2, -1) * Affine.rotation(10) * Affine.scale(2.3)}


def random_observation(transform, cyclic=False):
    hs = np.ones((7, 7, 1), "float32")
    hs[3, 2] = np.nan
    geometry = Geometry(Grid((7, 7), transform), Grid((SIDE, SIDE), Affine.identity()), True, cyclic, (2, 2))
    block = Block(hs, np.arange(7), np.arange(7), np.ones((SIDE, SIDE, 1), "float32"), np.arange(SIDE), np.arange(SIDE))
    return observe(block, geometry, make_psf(PsfSpec("gaussian", (1, 1)), (2, 2)))


def positive_definite(random, size):
    root = random.standard_normal((COMPONENTS, COMPONENTS))
    return size * (root @ root.T + np.eye(COMPONENTS))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("ms_bands", "weight"), [(1, 1.0), (0, 0.3), (4, 0.0)])
def test_both_solvers_reach_the_dense_solution(grid, ms_bands, weight):
    random, observation = np.random.default_rng(ms_bands), random_observation(GRIDS[grid])
    operator = observation.operator.toarray().astype(float)
    hs, ms, prior = (
        random.standard_normal(shape).astype("float32")
        for shape in [(len(operator), COMPONENTS), (SIDE**2, ms_bands), (SIDE**2, COMPONENTS)]
    )
    hs_precision, prior_precision = positive_definite(random, 30), positive_definite(random, weight)
    ms_matrix = 2 * random.standard_normal((ms_bands, COMPONENTS))
    normal = np.kron(operator.T @ operator, hs_precision)
    normal += np.kron(np.eye(SIDE**2), ms_matrix.T @ ms_matrix + prior_precision)
    right = operator.T @ hs @ hs_precision + ms @ ms_matrix + prior @ prior_precision
    dense = np.linalg.solve(normal, right.ravel()).reshape(-1, COMPONENTS)

    gram = Gram(observation.operator, observation.used, explicit=bool(ms_bands))
    problem = solvers.Problem(gram, hs, hs_precision, ms, ms_matrix, prior_precision)
    np.testing.assert_allclose(solvers.direct(problem, prior, 1e-6), dense, atol=2e-4)
    for mu in default_mu(ms_matrix, prior_precision) * np.array([0.5, 2]):
        np.testing.assert_allclose(salsa(problem, prior, prior, mu, 1e-6), dense, atol=2e-3)


@pytest.mark.parametrize("mu", [1e-12, 0.05, 25, 1000, 1e12])
def test_salsa_arrives_with_any_mu_though_the_components_weights_are_far_apart(mu):
    random, observation = np.random.default_rng(0), random_observation(GRIDS["skew"])
    hs, ms, prior = (
        random.standard_normal(shape).astype("float32")
        for shape in [(observation.used.sum(), COMPONENTS), (SIDE**2, 1), (SIDE**2, COMPONENTS)]
    )
    gram, ms_matrix = Gram(observation.operator, observation.used), np.array([[60.0, 5, 1]])
    problem = solvers.Problem(gram, hs, np.diag([2e5, 2e3, 10]), 60 * ms, ms_matrix, 25 * np.eye(COMPONENTS))
    exact = solvers.direct(problem, prior, 1e-6)
    left, way = (np.linalg.norm(components - exact, axis=0) for components in (salsa(problem, prior, prior, mu), prior))
    assert (left < 0.05 * way).all()


@pytest.mark.parametrize("cyclic", [False, True])
def test_the_fields_matrix_is_the_operator_applied_to_the_field(cyclic):
    random, observation = np.random.default_rng(0), random_observation(GRIDS["aligned"], cyclic)
    amplitude, covariates = random.uniform(0.5, 2, SIDE**2), random.standard_normal((SIDE**2, 2))
    weight = random.uniform(0.5, 1, len(observation.outside))
    field = Field(observation, amplitude, covariates, np.array([1.0, 2, 3]), weight)
    coefficients = random.standard_normal((field.matrix.shape[1], COMPONENTS)).astype("float32")
    coefficients[-len(observation.outside) :] = 0  # those of the ground beyond the MS
    image = field.added_to(np.ones((SIDE**2, COMPONENTS)), coefficients) - 1
    assert image.std() > 0.5
    np.testing.assert_allclose(
        field.matrix @ coefficients, weight[:, None] * (observation.operator @ image), atol=0.01 * image.std()
    )


@pytest.mark.parametrize(("side", "tops", "lefts"), [(3, range(9), range(10)), (6, [0, 1, 3, 5], [0, 2, 4, 6])])
def test_the_patch_step_is_least_squares_on_each_support(side, tops, lefts):
    random = np.random.default_rng(0)
    atoms = random.standard_normal((20, side**2))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    rough, image = random.standard_normal((2, 11, 12)).astype("float32")
    supports = find_supports(rough.reshape(-1, 1), np.r_[5:16], np.r_[:12], Dictionaries(atoms[None], side, 4))
    ((starts, chosen),) = supports.chosen
    assert (np.diff(starts) == 4).all()
    fits = np.full((len(tops) * len(lefts), 11, 12), np.nan)
    for index, (top, left) in enumerate(product(tops, lefts)):
        own, place = atoms[chosen[starts[index] : starts[index + 1]]].T, np.s_[top : top + side, left : left + side]
        fits[index][place] = (own @ np.linalg.lstsq(own, image[place].ravel())[0]).reshape(side, side)
    mean, variance = supports.project(image.reshape(-1, 1))
    np.testing.assert_allclose(mean.reshape(11, 12), np.nanmean(fits, 0), atol=1e-5)
    np.testing.assert_allclose(variance.reshape(11, 12), np.nanvar(fits, 0), atol=1e-5)


@pytest.mark.parametrize("side", range(2, 17))
def test_patches_cover_every_pixel_even_of_a_window_that_wraps(side):
    rows, columns = np.r_[:22, 61:80], np.r_[7 : 7 + side]
    flat = np.ones((len(rows) * side, 1), "float32")
    supports = find_supports(flat, rows, columns, Dictionaries(cosines(side, 4)[None], side, 2))
    np.testing.assert_allclose(supports.project(flat)[0], flat, atol=1e-6)


@pytest.mark.parametrize(("side", "atoms"), [(2, 256), (6, 1), (6, 48), (16, 20)])
@pytest.mark.parametrize("size", [0, 1])
def test_any_dictionary_has_unit_atoms_even_from_few_or_blank_patches(side, atoms, size):
    patches = size * np.random.default_rng(0).standard_normal((30, side, side, 1))
    learned = fit_dictionaries(patches, atoms, 1).atoms
    np.testing.assert_allclose(np.linalg.norm(learned, axis=2), np.ones((1, atoms)))


def test_training_finds_a_pattern_that_the_cosines_lack():
    random = np.random.default_rng(0)
    pattern = random.standard_normal(36)
    pattern /= np.linalg.norm(pattern)
    patches = random.standard_normal((1024, 1)) * pattern + 0.01 * random.standard_normal((1024, 36))
    learned = fit_dictionaries(patches.reshape(-1, 6, 6, 1), 64, 4).atoms[0]
    assert np.abs(cosines(6, 64) @ pattern).max() < 0.6 and np.abs(learned @ pattern).max() > 0.98


@pytest.mark.parametrize("whiten", [False, True])
def test_the_subspace_finds_the_rank_and_gives_components_of_unit_power(whiten):
    random = np.random.default_rng(0)
    clean = random.standard_normal((3000, 4)) @ random.standard_normal((4, 40))
    pixels = clean + 0.1 * random.standard_normal(clean.shape)
    subspace = fit_subspace(pixels, np.full(40, 0.1), None, whiten)
    components = subspace.project(pixels)
    np.testing.assert_allclose(components.T @ components / 3000, np.eye(4), atol=1e-4)
    assert (components @ subspace.basis.T + subspace.mean - clean).std() < 0.04


def test_the_denoiser_removes_noise_and_spares_what_it_never_saw():
    random = np.random.default_rng(0)
    clean = np.kron(random.uniform(-20, 20, (10, 10)), np.ones((8, 8)))[..., None] * [1, 0.5, -1]
    image = (clean + random.standard_normal(clean.shape)).astype("float32")
    denoiser = fit_denoiser([image], [np.ones((80, 80), bool)], None, None, None)
    assert (denoised(image, [denoiser]) - clean).std() < 0.35
    image[40, 40, 1] += 200
    assert denoised(image, [denoiser])[40, 40, 1] - clean[40, 40, 1] > 190


def test_the_denoiser_predicts_that_the_least_error_stays_where_the_bands_hold_no_signal():
    random = np.random.default_rng(0)
    strong, empty = np.array([[2, 1, -2], [1, 0, 1]]) / np.sqrt([[9], [2]])
    clean = 3 * random.standard_normal((160, 160, 1)) * strong
    image = (clean + random.standard_normal(clean.shape)).astype("float32")
    denoiser = fit_denoiser([image], [np.ones((160, 160), bool)], None, None, None)
    left = denoised(image, [denoiser]) - clean
    # The Wiener filter leaves 9 / (9 + 1) of the noise in a white signal of variance 9.
    assert strong @ denoiser.error @ strong == pytest.approx(0.9, abs=0.1)
    assert (left @ strong).var() == pytest.approx(0.9, abs=0.1)
    assert empty @ denoiser.error @ empty < 0.2 and (left @ empty).var() < 0.2
