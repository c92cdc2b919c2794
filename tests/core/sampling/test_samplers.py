import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr
from scipy.stats import kstest, qmc

from cvagraph_core.sampling.brownian import bridge_increments
from cvagraph_core.sampling.errors import batch_sizes, batch_totals, interval_width, standard_error
from cvagraph_core.sampling.sampler import SAMPLERS
from cvagraph_core.sampling.scrambling import BITS
from cvagraph_core.sampling.sobol import SOBOL_DIMENSIONS, sobol_cells
from cvagraph_core.sampling.stratified import stratified_uniforms

every_sampler = pytest.mark.parametrize("name", list(SAMPLERS))
quick = settings(derandomize=True, deadline=None, max_examples=25)


@every_sampler
@quick
@given(start=st.integers(0, 300), count=st.integers(0, 99), dimensions=st.integers(0, 9))
def test_a_draw_depends_only_on_seed_dimension_and_path(name, start, count, dimensions):
    sampler = SAMPLERS[name](7)
    block = pickle.loads(pickle.dumps(sampler)).normals(dimensions, range(start, start + count))
    whole = sampler.normals(9, range(400))
    np.testing.assert_allclose(block, whole[:dimensions, start : start + count], rtol=1e-14)


@every_sampler
def test_one_path_is_independent_standard_normals_across_seeds(name):
    draws = np.array([SAMPLERS[name](seed).normals(4, range(37, 38))[:, 0] for seed in range(10_000)])
    assert min(kstest(column, "norm").pvalue for column in draws.T) > 1e-3
    assert np.abs(np.corrcoef(draws.T) - np.eye(4)).max() < 4 / np.sqrt(10_000)


def test_unscrambled_points_are_scipys():
    points = np.arange(1024)
    ours = sobol_cells(3000, points ^ points >> 1) / 2**BITS  # SciPy walks in Gray code order
    np.testing.assert_array_equal(ours.T, qmc.Sobol(3000, scramble=False).random(1024))


def test_a_point_far_along_the_sequence_is_scipys():
    point = 2**21 + 12345
    theirs = qmc.Sobol(12, scramble=False).fast_forward(point).random(1)[0]
    np.testing.assert_array_equal(sobol_cells(12, np.array([point ^ point >> 1]))[:, 0] / 2**BITS, theirs)


def test_dimensions_beyond_the_table_are_padded():
    padding = SAMPLERS["sobol"](1).normals(SOBOL_DIMENSIONS + 200, range(16))[SOBOL_DIMENSIONS:]
    assert padding.shape == (200, 16)
    assert kstest(padding.ravel(), "norm").pvalue > 1e-3


@pytest.mark.parametrize(("name", "dimensions"), [("sobol", 40), ("latin-hypercube", 40), ("stratified", 1)])
@pytest.mark.parametrize("strata", [16, 64, 512])
def test_a_batch_has_one_draw_in_each_stratum(name, dimensions, strata):
    sampler = SAMPLERS[name](3)
    paths = strata * sampler.batches
    batch = sampler.normals(dimensions, range(paths))[:, sampler.batch(np.arange(paths)) == 5]
    assert (np.sort((ndtr(batch) * strata).astype(int)) == np.arange(strata)).all()


@every_sampler
def test_extra_uniforms_are_stratified_inside_the_batches_of_any_sampler(name):
    sampler = SAMPLERS[name](3)
    paths = np.arange(32 * sampler.batches)
    batch = stratified_uniforms(11, 3, sampler, paths)[:, sampler.batch(paths) == 5]
    assert (np.sort((batch * 32).astype(int)) == np.arange(32)).all()


def test_a_latin_hypercube_is_no_worse_than_chance_on_a_pure_interaction():
    normals = SAMPLERS["latin-hypercube"](1).normals(1000, range(1024))
    means = (normals[::2] * normals[1::2]).mean(axis=1)
    assert means.var() * 1024 < 16 / 15 * (1 + 3 * np.sqrt(2 / 500))


def test_an_antithetic_pair_is_mirrored_and_shares_a_batch():
    sampler = SAMPLERS["antithetic"](1)
    normals, batch = sampler.normals(3, range(200)), sampler.batch(np.arange(200))
    np.testing.assert_allclose(normals[:, ::2], -normals[:, 1::2])
    np.testing.assert_array_equal(batch[::2], batch[1::2])


@every_sampler
@pytest.mark.parametrize("paths", [1001, 1024])
def test_the_interval_covers_the_mean_of_a_lognormal_average(name, paths):
    times = np.linspace(0, 1, 9)
    covered = 0
    for seed in range(200):
        sampler = SAMPLERS[name](seed)
        steps = bridge_increments(times, sampler.normals(8, range(paths))[:, None])[:, 0]
        samples = np.exp(0.3 * np.sqrt(1 / 8) * steps.cumsum(axis=0) - 0.045 * times[1:, None]).mean(axis=0)
        sizes = batch_sizes(sampler, paths)
        error = standard_error(batch_totals(samples, sampler), sizes)
        covered += abs(samples.mean() - 1) < interval_width(sizes) * error
    assert 180 <= covered <= 198


def test_one_path_a_batch_gives_the_textbook_error():
    sampler, samples = SAMPLERS["pseudo"](1), np.random.default_rng(1).normal(size=(3, 40))
    error = standard_error(batch_totals(samples, sampler), batch_sizes(sampler, 40))
    np.testing.assert_allclose(error, samples.std(axis=1, ddof=1) / np.sqrt(40))


@every_sampler
def test_totals_add_over_blocks_and_one_path_has_no_error(name):
    sampler, samples = SAMPLERS[name](1), np.random.default_rng(1).normal(size=(2, 3, 101))
    in_blocks = batch_totals(samples[..., :37], sampler) + batch_totals(samples[..., 37:], sampler, 37)
    np.testing.assert_allclose(in_blocks, batch_totals(samples, sampler))
    assert np.isnan(standard_error(batch_totals(samples[..., :1], sampler), batch_sizes(sampler, 1))).all()


@quick
@given(st.lists(st.floats(1e-3, 5), min_size=1, max_size=40))
def test_the_bridge_is_a_rotation_whose_first_draw_sets_the_end_point(steps):
    times = np.cumsum([0, *steps])
    rotation = bridge_increments(times, np.eye(len(steps))[:, None])[:, 0]
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(len(steps)), atol=1e-12)
    end_point = np.sqrt(np.diff(times)) @ rotation
    np.testing.assert_allclose(end_point, np.sqrt(times[-1]) * np.eye(len(steps))[0], atol=1e-12)
