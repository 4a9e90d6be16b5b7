import numpy as np
import pytest
from gnuradio import channels
from hypothesis import given
from hypothesis import strategies as st

from flowgraphs import run_chain, sources
from mimoblind import InputError, make_link
from mimoblind.channel import Channel, load_gains
from support import noise

LINK = make_link("cooperative", transmitters=1, receive_antennas=1)
CLEAN = {"snr": 300, "gains": [[1]], "offsets": 0, "delays": 0}


def through(sent, cuts=(), **keys):
    channel = Channel(LINK, **CLEAN | keys)
    return np.hstack([*map(channel.process, np.hsplit(np.atleast_2d(sent), sorted(cuts))), channel.flush()])[0]


def tone(frequency, times):
    return np.exp(2j * np.pi * frequency * times)


def test_multipath_and_offset_agree_with_gnu_radios_channel_model():
    sent, taps = tone(0.03, np.arange(3000)) + tone(-0.11, np.arange(3000)), [1, 0.4j, -0.2]
    theirs = run_chain(sources([sent]), channels.channel_model(0, 1e-4, 1.0, taps))[0][0]
    ours = through(sent, gains=[[taps]], offsets=100)
    likeness = [np.corrcoef(ours[100 + lag : 2100 + lag], theirs[100:2100])[0, 1] for lag in range(6)]
    assert np.abs(likeness).max() > 0.9999


def test_delay_and_clock_error_move_a_tone_as_they_should():
    time = np.arange(20_000)
    received = through(tone(0.1, time), delays=-3.3, clock_errors=50)
    assert received[100:-100] == pytest.approx(tone(0.1, (time + 3.3) * (1 + 50e-6))[100:-100], abs=2e-3)


def test_the_noise_gives_the_es_n0_asked_for():
    assert np.var(through(np.zeros(100_000), snr=10)) == pytest.approx(4 / 16 / 10, rel=0.02)


def test_phase_noise_has_its_linewidth():
    phase = np.unwrap(np.angle(through(np.ones(200_000), linewidth=100)))
    assert np.var(np.diff(phase[100:-100:100])) == pytest.approx(2 * np.pi * 100 * 100e-6, rel=0.1)


def test_iq_imbalance_has_its_image_rejection_ratio():
    spectrum = np.abs(np.fft.fft(through(tone(0.1, np.arange(1200)), iq_gain=1, iq_phase=5, dc=0.2)[100:1100])) / 1000
    gain, cosine = 10 ** (1 / 20), np.cos(np.radians(5))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert (spectrum[-100] / spectrum[100]) ** 2 == pytest.approx(image, rel=0.01)
    assert spectrum[0] == pytest.approx(0.2, rel=0.01)


def test_quantisation_noise_is_a_sixth_of_a_step_squared():
    sent = 0.2 * noise(np.random.default_rng(0), 50_000)
    assert np.var(through(sent, adc_bits=8, adc_full_scale=1) - sent) == pytest.approx(128**-2 / 6, rel=0.05)


@pytest.mark.parametrize(("fading", "fourth_moment"), [("rayleigh", 2), ("rician", 1 + 21 / 121), ("none", 1)])
def test_fading_has_its_moments(fading, fourth_moment):
    channel = Channel(make_link("cooperative", transmitters=4, receive_antennas=8), fading=fading, rician_k=10)
    channel.process(np.zeros((4, 500)), range(500))
    power = np.abs([draw.gains for draw in channel.draws]) ** 2
    assert (power.mean(), np.mean(power**2)) == pytest.approx((1, fourth_moment), rel=0.05)


@given(st.lists(st.integers(0, 3000), max_size=5))
def test_the_output_does_not_depend_on_how_the_input_is_cut(cuts):
    sent, keys = tone(0.05, np.arange(3000)), {"snr": 10, "delays": 1.7, "offsets": 900, "linewidth": 50}
    assert through(sent, cuts, **keys) == pytest.approx(through(sent, **keys), abs=1e-4)


def test_a_pickle_is_never_loaded_as_gains(tmp_path):
    np.save(tmp_path / "gains.npy", np.array([{}], dtype=object))
    with pytest.raises(InputError, match="no array of gains"):
        load_gains(tmp_path / "gains.npy")


def test_a_transmitters_image_lies_about_its_own_carrier():
    received = through(tone(0.1, np.arange(1200)), tx_iq_phase=6, offsets=20e3)
    spectrum = np.abs(np.fft.fft(received[100:1100]))
    assert spectrum[-80] / spectrum[120] == pytest.approx(np.tan(np.radians(3)), rel=0.01)


@pytest.mark.parametrize("phase", [0, 70])
def test_amplifier_distortion_has_its_level_and_leaves_the_gain(phase):
    sent = noise(np.random.default_rng(0), 200_000) / 4
    error = through(sent, tx_distortion=-25, tx_distortion_phase=phase) - sent
    assert 10 * np.log10(np.var(error) / np.var(sent)) == pytest.approx(-25, abs=0.3)
    assert abs(np.vdot(sent, error) / np.vdot(sent, sent)) < 1e-3


def test_two_tones_intermodulate_by_three_decibels_a_decibel():
    time = np.arange(1000)
    products = [
        abs(np.fft.fft(through(level * (tone(0.1, time) + tone(0.11, time)), tx_distortion=-30))[120])
        for level in (0.1, 0.2)
    ]
    assert products[1] / products[0] == pytest.approx(8, rel=0.01)


def test_a_full_duplex_node_shares_its_receivers_oscillator():
    channel = Channel(make_link("duplex"), max_clock_error=20, max_delay=9, offsets=500)
    channel.process(np.zeros((2, 10)), [0])
    draw = channel.draws[0]
    assert (draw.offsets[0], draw.delays[0], draw.clock_errors[0]) == (0, 0, 0)
    assert draw.offsets[1] == 500 and draw.delays[1] != 0 and draw.clock_errors[1] != 0
