import numpy as np
import pytest
from gnuradio.filter import firdes

from mimoblind.phy.interpolation import interpolate
from mimoblind.phy.pulses import pulse_taps
from mimoblind.phy.sequences import gold_code


@pytest.mark.parametrize(("length", "t"), [(31, 9), (63, 17), (127, 17), (511, 33), (1023, 65)])
def test_gold_codes_have_three_valued_cross_correlation(length, t):
    first, second = np.fft.fft([gold_code(length, 0), gold_code(length, 3)])
    assert set(np.rint(np.fft.ifft(first * second.conj()).real)) == {-t, -1, t - 2}


def test_the_long_family_starts_as_gps_prn_1_does():
    assert int("".join("1" if chip < 0 else "0" for chip in gold_code(1023, 5)[:10]), 2) == 0o1440


@pytest.mark.parametrize(("sps", "rolloff"), [(2, 0.35), (4, 0.25), (7, 0.5), (32, 0.35)])
def test_the_pulse_agrees_with_gnu_radios(sps, rolloff):
    ours = pulse_taps(sps, rolloff)
    theirs = np.array(firdes.root_raised_cosine(1, sps, 1, rolloff, len(ours)))
    assert ours == pytest.approx(theirs / np.linalg.norm(theirs), abs=2e-4)


@pytest.mark.parametrize("frequency", [0.0, 0.1, -0.3, 0.42])
def test_interpolation_reproduces_a_tone(frequency):
    times = np.random.default_rng(0).uniform(20, 180, 500)
    error = interpolate(np.exp(2j * np.pi * frequency * np.arange(200)), times) - np.exp(2j * np.pi * frequency * times)
    assert np.abs(error).max() < 10 ** (-70 / 20)
