import numpy as np
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from mimoblind.link import PulseLink
from mimoblind.phy.constellations import constellation
from mimoblind.phy.pulses import root_raised_cosine
from mimoblind.phy.rows import decimated, phasors
from mimoblind.receiving.hypothesis import ChannelState, Hypothesis
from mimoblind.receiving.soft_symbols import MappedSymbols
from mimoblind.receiving.spreading import Spreading
from mimoblind.receiving.window import Window


@given(st.lists(st.floats(-1e6, 1e6), max_size=20))
def test_phasors_are_exact_to_single_precision_at_any_angle(angles):
    np.testing.assert_allclose(phasors(np.array(angles, dtype=float)), np.exp(1j * np.array(angles)), atol=2e-6)


@given(st.integers(1, 200), st.integers(1, 40), st.integers(-60, 60), st.integers(1, 5), st.integers(0, 70))
def test_the_decimating_filter_agrees_with_scipy_also_beyond_the_ends(samples, length, first, step, count):
    random = np.random.default_rng(samples)
    rows = random.normal(size=(2, 2 * samples)).astype(np.float32).view(np.complex64)
    taps = random.normal(size=(3, length)).astype(np.float32)
    padded = np.pad(rows, ((0, 0), (100, 500)))
    whole = np.stack([scipy.signal.correlate(padded, each[None], "valid") for each in taps], axis=2)
    wanted = whole[:, 100 + first :: step][:, :count].reshape(2, 3 * count)
    np.testing.assert_allclose(decimated(rows, taps, first, step, count), wanted, atol=1e-4)


@given(st.integers(2, 300), st.floats(-40, 90), st.floats(-0.04, 0.04), st.floats(-2e-4, 2e-4), st.integers(-3, 3))
def test_a_hypothesis_sends_pulses_on_a_carrier_wherever_they_lie(count, start, cfo, drift, first_lag):
    link, qpsk = PulseLink(), constellation("qpsk")
    window, decoder = Window.of_burst(np.zeros((1, 1200), np.complex64), link), MappedSymbols(None, qpsk, count)
    decoder.fix(np.random.default_rng(count).choice(qpsk.points, count))
    state = ChannelState(start, 2 * np.pi * cfo * np.arange(count), drift, range(first_lag, first_lag + 3))
    columns, step = len(window.weights), window.oversampling
    values, starts = Hypothesis(0, state, Spreading.plain(count), decoder).delayed(window, state.lags, columns)
    waveforms = np.array([values[first : first + columns] for first in starts])
    for lag, waveform in zip(state.lags, waveforms, strict=True):
        apart = (np.arange(len(waveform))[:, None] - state.peaks(window) - lag) / step  # symbols after each peak
        pulses = root_raised_cosine(apart, link.rolloff) * np.exp(1j * (state.phase + 2 * np.pi * cfo * apart))
        np.testing.assert_allclose(waveform, pulses @ decoder.symbols / np.sqrt(step), atol=0.015)
