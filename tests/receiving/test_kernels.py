"""The compiled steps that the receivers share, against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from mimoblind.correlative.coding import decolour
from mimoblind.duplex.regression import Basis
from mimoblind.phy.compiled import kernel
from mimoblind.phy.fourier import power_spectra, twiddles
from mimoblind.receiving.banded import solve_banded
from mimoblind.receiving.delayed_rows import add_rows, block_correlations, block_products, line_length, row_starts
from mimoblind.receiving.front_end.queue import SampleQueue
from mimoblind.receiving.modulus import modulus_rows, modulus_steps
from mimoblind.receiving.random_walk import smooth_walk
from support import noise

SEEDS = st.integers(0, 2**16)


def single(random, *shape):
    return noise(random, *shape).astype(np.complex64)


@pytest.mark.parametrize("size", [64, 128, 256, 512, 4096, 8192])
def test_the_transform_agrees_with_numpy(size):
    rows = single(np.random.default_rng(size), 2, size - 5)
    expected = np.abs(np.fft.fft(rows, size)) ** 2
    powers, contrast = power_spectra(rows, twiddles(size))
    np.testing.assert_allclose(powers, expected, atol=2e-5 * size)
    assert contrast == pytest.approx(expected.max() / expected.mean(), rel=1e-4)


@given(SEEDS, st.integers(1, 1100), st.integers(1, 6), st.booleans(), st.sampled_from([1, 3]))
def test_delayed_rows_act_as_if_they_were_written_out(seed, columns, lags, is_level, blocks):
    random, length = np.random.default_rng(seed), line_length(columns, lags)
    values, starts = single(random, 3 * length), row_starts(((2, lags), (1, 1)), length)
    rows, samples = np.array([values[first : first + columns] for first in starts]), single(random, 2, columns)
    weights = np.ones(columns, np.float32) if is_level else random.random(columns, np.float32)
    spacing = columns if blocks == 1 else 16 * -(-columns // (16 * blocks))
    inside = np.arange(columns) // spacing == np.arange(blocks)[:, None]
    expected = np.einsum("in,jn,bn->ijb", np.vstack([rows, samples]), rows.conj(), inside * weights)
    np.testing.assert_allclose(block_products(samples, values, starts, weights, blocks, spacing), expected, atol=2e-3)

    gains, signal = single(random, 2, len(rows), 1 if blocks == 1 else blocks + 1), samples.copy()
    place, knots = (np.arange(columns) + 0.5) / spacing, np.arange(gains.shape[2])
    courses = np.array([[np.interp(place, knots, row) for row in output] for output in gains])
    add_rows(signal, gains, values, starts, spacing)
    np.testing.assert_allclose(signal, samples + (courses * rows).sum(axis=1), atol=1e-4)

    found = block_correlations(samples, values.reshape(3, -1)[:2], np.ones(lags, complex), spacing, 0, blocks)
    plain = np.einsum("mn,jn,bn->mjb", samples, rows[:-1].conj(), inside)
    np.testing.assert_allclose(found, plain.reshape(4, lags, blocks), atol=2e-3)


@kernel
def _solve(band, vector):
    return solve_banded(band, vector)


@given(SEEDS, st.integers(1, 60), st.integers(1, 40))
def test_the_banded_solver_gives_the_solution_and_the_inverse_s_diagonal(seed, size, width):
    random = np.random.default_rng(seed)
    root = np.triu(np.tril(random.normal(size=(size, size)), width - 1))
    matrix, target, columns = root.T @ root + 0.5 * np.eye(size), random.normal(size=size), -(-width // 8) * 8 + 8
    band, vector = np.zeros((size + columns, columns), np.float32), np.zeros(size + columns, np.float32)
    for apart in range(min(width, size)):
        band[: size - apart, apart] = np.diag(matrix, apart)
    vector[:size] = target
    np.testing.assert_allclose(_solve(band, vector), np.diag(np.linalg.inv(matrix)), rtol=1e-3)
    np.testing.assert_allclose(vector[:size], scipy.linalg.solve(matrix, target), atol=1e-3)


@given(SEEDS, st.integers(1, 300), st.integers(1, 5))
def test_a_modulus_step_is_its_formula(seed, time, size):
    random = np.random.default_rng(seed)
    rows, beams = single(random, size, time), single(random, 2, size)
    mixtures = beams @ rows
    expected = mixtures * (2.3 - np.minimum(np.abs(mixtures) ** 2, 5)) @ rows.conj().T
    np.testing.assert_allclose(modulus_steps(modulus_rows(rows), beams, 2.3, 5.0, 1), expected, rtol=1e-4, atol=1e-2)


@given(SEEDS, st.integers(1, 12), st.floats(0, 6.28))
def test_decolouring_is_the_wiener_filter(seed, lag, angle):
    coloured, g = single(np.random.default_rng(seed), 2, 200), np.exp(1j * angle)
    response = (1 + g * np.exp(-2j * np.pi * lag * np.arange(2048) / 2048)) / np.sqrt(2)
    expected = np.fft.ifft(np.fft.fft(coloured, 2048) * response.conj() / (np.abs(response) ** 2 + 0.2))[:, :200]
    np.testing.assert_allclose(decolour(coloured, g, lag, 0.2), expected, atol=1e-3)


@given(SEEDS, st.lists(st.tuples(st.integers(-4, 4), st.integers(1, 5)), min_size=1, max_size=4), st.integers(1, 50))
def test_a_basis_acts_as_its_columns_written_out(seed, runs, count):
    random, lags, span = np.random.default_rng(seed), [range(a, a + n) for a, n in runs], range(10, 10 + count)
    rows, target = noise(random, len(lags), count + 20), noise(random, count)
    columns = np.array([row[10 - lag :][:count] for row, own in zip(rows, lags, strict=True) for lag in own])
    basis, weights = Basis(rows, lags), noise(random, len(columns)) * random.integers(2, size=len(columns))
    np.testing.assert_allclose(basis.gram(span), columns.conj() @ columns.T, atol=1e-10)
    np.testing.assert_allclose(basis.correlate(target, span), columns.conj() @ target, atol=1e-10)
    np.testing.assert_allclose(basis.combine(weights, span), weights @ columns, atol=1e-10)


@given(SEEDS, st.integers(1, 5), st.integers(0, 40), st.sampled_from([3e38, np.nan, np.inf, -np.inf]))
def test_a_stream_of_vectors_is_queued_with_only_its_invalid_samples_replaced(seed, antennas, count, odd):
    random, queue = np.random.default_rng(seed), SampleQueue(antennas)
    vectors = single(random, count, antennas)
    vectors[random.random(vectors.shape) < 0.05] = odd
    queue.append(np.ones((antennas, 3)))
    assert queue.append_finite(vectors.T) == np.sum(~np.isfinite(vectors).all(axis=1))
    assert np.array_equal(queue.samples[:, 3:], np.where(np.isfinite(vectors), vectors, 0).T)


@given(seed=SEEDS, count=st.integers(1, 100), wander=st.sampled_from([1e-4, 1e-2, 1.0]))
def test_a_smoothed_walk_is_the_weighted_least_squares_fit(seed, count, wander):
    random = np.random.default_rng(seed)
    measured, information = random.normal(size=count), 10 ** random.uniform(0, 6, count)
    steps = np.diff(np.eye(count), axis=0)
    expected = np.linalg.solve(np.diag(information) + steps.T @ steps / wander, information * measured)
    assert np.allclose(smooth_walk(measured, information, np.array([wander])), expected, atol=2e-3)


@pytest.mark.parametrize("wander", [0.0, 1e-3, 1e-1])
def test_the_likeliest_walk_is_the_true_one(wander):
    random, information = np.random.default_rng(0), np.full(2000, 100.0)
    measured = np.cumsum(random.normal(size=2000)) * wander**0.5 + random.normal(size=2000) / 10
    chosen = smooth_walk(measured, information, np.array([0.0, 1e-3, 1e-1]))
    assert np.allclose(chosen, smooth_walk(measured, information, np.array([wander])))
