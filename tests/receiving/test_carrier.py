import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import Link
from mimoblind.phy.constellations import constellation
from mimoblind.phy.framing import FixedFrame
from mimoblind.receiving.carrier import recover
from support import noise

SNRS = {"bpsk": 4, "qpsk": 8, "8psk": 15, "16qam": 17}


@pytest.mark.parametrize("name", SNRS)
@given(offset=st.floats(-0.01, 0.01), gain=st.sampled_from([1e-9, 1, 1e9]), seed=st.integers(0, 999))
def test_a_frame_decodes_at_any_offset_gain_and_phase(name, offset, gain, seed):
    random, alphabet, frame = np.random.default_rng(seed), constellation(name), FixedFrame(Link(), 3)
    sent = alphabet.modulate(frame.encode(b"carrier", seed))
    noise_var = 10 ** (-SNRS[name] / 10)
    turn = gain * np.exp(2j * np.pi * (offset * np.arange(len(sent)) + random.random()))
    carrier = recover(turn * (sent + np.sqrt(noise_var) * noise(random, len(sent))), alphabet, 0.01)
    assert carrier.offset == pytest.approx(offset, abs=6e-5) and carrier.gain == pytest.approx(gain, rel=0.07)
    assert carrier.noise_var == pytest.approx(noise_var, rel=0.25)
    candidates = np.outer(alphabet.rotations, carrier.symbols)
    upright = min(candidates, key=lambda turned: np.linalg.norm(turned - sent))
    assert frame.decode(alphabet.llrs(upright, carrier.noise_var)) == (b"carrier", seed)
    assert np.mean(np.abs(upright - sent) ** 2) < 1.2 * noise_var
    assert all(FixedFrame(Link(), 2).decode(alphabet.llrs(turned, 1.0)) is None for turned in candidates)


@pytest.mark.parametrize("name", SNRS)
def test_tracking_follows_phase_noise(name):
    random, alphabet = np.random.default_rng(0), constellation(name)
    wander = np.cumsum(0.015 * random.standard_normal(3000))
    symbols = (random.choice(alphabet.points, 3000) + 0.07 * noise(random, 3000)) * np.exp(1j * wander)
    carrier = recover(symbols, alphabet, 0.001)
    assert np.std(carrier.phase - wander) < 0.04 < np.std(recover(symbols, alphabet, 0.001, track=False).phase - wander)
    assert np.allclose(carrier.gain * np.exp(1j * carrier.phase) * carrier.symbols, symbols, atol=0.02)


def test_silence_gives_finite_numbers_and_no_confidence():
    carrier = recover(np.zeros(50), constellation("qpsk"), 0.01)
    assert np.isfinite(carrier.symbols).all() and carrier.noise_var > 1
