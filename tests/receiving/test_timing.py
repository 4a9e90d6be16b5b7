import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind.phy import pulses
from mimoblind.phy.interpolation import interpolate
from mimoblind.receiving.timing import matched_filter, symbol_timing, whole_symbols
from support import noise


def heard(symbols, sps, start, clock_error=0.0):
    shaped = pulses.shape(symbols, sps, 0.35)
    times = (np.arange(shaped.shape[1] + 40 * sps) - start) / (1 + clock_error)
    return np.array([interpolate(row, times) for row in shaped])


@given(sps=st.sampled_from([2, 3, 4, 8]), start=st.floats(0, 20), seed=st.integers(0, 999))
def test_blind_timing_and_the_matched_filter_return_the_symbols(sps, start, seed):
    random = np.random.default_rng(seed)
    symbols = np.exp(0.5j * np.pi * random.integers(0, 4, (3, 1000)))
    samples = heard(symbols, sps, start)
    assert np.abs(matched_filter(samples, sps, 0.35, start, 1000) - symbols).max() < 0.06
    timing = symbol_timing(noise(random, 4, 3) @ samples, sps, 0.35, start + 0.4 * sps, 1000)
    assert abs(timing.start - start) < 0.02 * sps and timing.strength > 5
    assert whole_symbols(matched_filter(samples, sps, 0.35, timing.start - 3 * sps, 1008), 1000)[0] == 3


def test_a_long_burst_follows_the_clock():
    symbols = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, (1, 12000)))
    samples = heard(symbols, 4, 7.3, clock_error=50e-6)
    timing = symbol_timing(samples, 4, 0.35, 8, 12000)
    assert timing.drift == pytest.approx(4 * 50e-6, rel=0.05)
    assert np.std(matched_filter(samples, 4, 0.35, timing.start, 12000, timing.drift) - symbols) < 0.03


def test_noise_and_a_tone_have_no_symbol_rate():
    hiss = noise(np.random.default_rng(1), 2, 4100)
    assert np.var(matched_filter(hiss, 4, 0.35, 0.3, 1000)) == pytest.approx(0.25, rel=0.1)
    for samples in (hiss, 0 * hiss, np.exp(0.1j * np.arange(4100))[None]):
        assert symbol_timing(samples, 4, 0.35, 0, 1000).strength < 3
