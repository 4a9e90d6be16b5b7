"""What a good packet says of its channel, against the channel's truth and theory."""

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import make_link
from mimoblind.link import BURST_POWER
from mimoblind.receiving.scattering import delay_profile, pulse_overlap
from mimoblind.receiving.sounding import doppler_of, rms_delay_spread
from mimoblind.receiving.window import Window
from mimoblind.studies.trials import run_trial
from support import noise

SCHEMES = ["cooperative", "correlative", "matrix", "multicell"]


def estimates(tally, name):
    return [getattr(link, name) for packet in tally.packets if packet.crc_ok for link in packet.links]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_two_still_paths_are_found_where_they_are(scheme):
    link, echo, late = make_link(scheme), 0.5, 12
    shape = (link.receive_antennas, link.transmitters * link.transmit_antennas, 2)
    gains = np.exp(2j * np.pi * np.random.default_rng(0).random(shape)) * [1, echo]
    tally = run_trial(link, 2, snr=25, gains=gains, path_delays=(0, late))
    assert tally.lost == 0
    for estimate in (link for packet in tally.packets for link in packet.links):
        response, delays = estimate.impulse_response, estimate.tap_delays_samples
        assert response.shape == (link.receive_antennas, link.transmit_antennas, len(delays))
        at = [np.abs(delays - delay).argmin() for delay in (0, late / 2, late)]
        sizes = np.sqrt(np.mean(np.abs(response[..., at]) ** 2, axis=(0, 1)) / BURST_POWER)
        assert sizes[[0, 2]] == pytest.approx([1, echo], abs=0.04) and sizes[1] < 0.3
        assert estimate.delay_spread_samples == pytest.approx(late * echo / (1 + echo**2), rel=0.08)
        assert estimate.level_dbfs == pytest.approx(10 * np.log10(BURST_POWER * (1 + echo**2)), abs=0.3)
        assert estimate.snr_db == pytest.approx(25 + 10 * np.log10(1 + echo**2), abs=1)
        assert estimate.doppler_hz < 20


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_single_still_path_has_no_spread(scheme):
    tally = run_trial(make_link(scheme), 6, snr=22, fading="none")
    assert np.median(estimates(tally, "delay_spread_samples")) < 0.5 and np.median(estimates(tally, "doppler_hz")) == 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_oscillators_phase_noise_is_not_taken_for_doppler(scheme):
    assert np.median(estimates(run_trial(make_link(scheme), 10, snr=18, linewidth=5), "doppler_hz")) == 0


@pytest.mark.parametrize(("scheme", "doppler"), [("cooperative", 300), *((scheme, 50) for scheme in SCHEMES)])
def test_the_spreads_of_a_fading_channel_are_those_that_were_set(scheme, doppler):
    link = make_link(scheme)
    tally = run_trial(link, 8 // len(link.senders), snr=22, delay_spread=1, doppler=doppler)
    assert np.median(estimates(tally, "doppler_hz")) == pytest.approx(doppler, rel=0.25)
    assert np.median(estimates(tally, "delay_spread_samples")) == pytest.approx(link.samples_per_symbol, rel=0.2)


@pytest.mark.parametrize("spread", [0, 1])
def test_the_evm_is_at_the_matched_filter_bound(spread):
    tally = run_trial(make_link("cooperative"), 10, snr=20, combined=True, delay_spread=spread)
    # The sum of the sensors' SNRs over both antennas, which overlapping echoes move away from the 20 dB
    bounds = [-10 * np.log10(sum(2 * 10 ** (link.snr_db / 10) for link in packet.links)) for packet in tally.packets]
    assert np.median(bounds) == pytest.approx(-20, abs=1)
    assert np.median([packet.evm_db for packet in tally.packets] - np.array(bounds)) == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_without_sounding_the_packets_are_the_same_and_the_estimates_absent(scheme):
    on, off = (run_trial(make_link(scheme, sounding=sounding), 2, snr=22) for sounding in (True, False))
    assert [packet.payload for packet in on.packets] == [packet.payload for packet in off.packets] and not off.lost
    assert all(packet.evm_db < -10 for packet in on.packets) and all(packet.evm_db is None for packet in off.packets)
    assert all(response is None for response in estimates(off, "impulse_response"))


@given(st.floats(0.005, 0.1), st.integers(0, 1000))
def test_the_doppler_of_gains_with_the_jakes_covariance(shift, seed):
    random, lags = np.random.default_rng(seed), np.abs(np.subtract.outer(range(80), range(80)))
    powers, shapes = np.linalg.eigh(scipy.special.j0(2 * np.pi * shift * lags))
    gains = noise(random, 16, 80) @ (shapes * np.sqrt(np.abs(powers))).T + 0.1 * noise(random, 16, 80)
    assert doppler_of(gains, 0.01) == pytest.approx(shift, rel=0.35)


@given(st.lists(st.integers(8, 40), min_size=1, max_size=3, unique=True), st.integers(0, 1000))
def test_the_delay_profile_has_the_pulse_taken_out(lags, seed):
    random, window = np.random.default_rng(seed), Window.of_burst(np.zeros((1, 64), np.complex64), make_link("matrix"))
    overlap, taps = pulse_overlap(window, 50), np.zeros((64, 50), complex)
    taps[:, lags] = 30 * noise(random, 64, len(lags))
    powers, shapes = np.linalg.eigh(overlap)
    first, profile = delay_profile(window, taps @ overlap + noise(random, 64, 50) @ (shapes * np.abs(powers) ** 0.5).T)
    assert profile[np.array(lags) - first].sum() > 0.9 * profile.sum()
    assert profile.sum() == pytest.approx(np.sum(np.abs(taps) ** 2) / 64, rel=0.2)


def test_the_rms_spread_of_an_exponential_profile_is_its_time_constant():
    delays = np.arange(0, 60, 0.01)
    assert rms_delay_spread(delays, np.exp(-delays / 3)) == pytest.approx(3, rel=1e-3)
    assert rms_delay_spread(delays[:1], np.ones(1)) == 0
