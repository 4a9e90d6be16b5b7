import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind.duplex.regression import Basis
from support import noise

LAGS = st.builds(lambda first, count: range(first, first + count), st.integers(-6, 6), st.integers(1, 6))


@given(st.lists(LAGS, min_size=1, max_size=3), st.integers(40, 700))
def test_the_fit_is_that_of_numpy_on_the_written_out_matrix(lags, count):
    random, span = np.random.default_rng(count), range(12, 12 + count)
    rows, target = noise(random, len(lags), count + 24), noise(random, count)
    matrix = np.array([row[np.array(span) - lag] for row, each in zip(rows, lags, strict=True) for lag in each]).T
    basis = Basis(rows, lags)
    weights = basis.fit(target[None], span)[0]
    assert basis.gram(span) == pytest.approx(matrix.conj().T @ matrix)
    assert weights == pytest.approx(np.linalg.lstsq(matrix, target, rcond=None)[0], abs=1e-7)
    assert basis.combine(weights, span) == pytest.approx(matrix @ weights)


def test_a_sparse_fit_keeps_the_true_taps_and_few_others():
    random, span = np.random.default_rng(0), range(40, 2040)
    signal, taps = noise(random, 2040), np.zeros(40, complex)
    signal -= signal[40:].mean()
    taps[[3, 4, 20]] = 10, 3j, -0.3
    basis = Basis(signal[None], [range(40)])
    weights = basis.fit_sparse(np.convolve(signal, taps)[40:2040] + noise(random, 2000), span, basis.gram(span))
    assert weights == pytest.approx(taps, abs=0.08) and np.count_nonzero(weights) <= 4
