"""A good packet's further estimates, against the simulated channel's truth."""

import numpy as np
import pytest

from mimoblind import duplex
from mimoblind.duplex.ofdm import layout
from mimoblind.link import BURST_POWER
from mimoblind.studies.trials import run_trial

LINK = duplex.Link()
UNDISTORTED = {"tx_distortion": (-30, -300), "tx_iq_gain": (0.4, 0), "tx_iq_phase": (2.5, 0)}


def estimates(packets, link=LINK, **channel):
    return [packet.links[0] for packet in run_trial(link, packets, **channel).packets if packet.crc_ok]


@pytest.mark.parametrize("keys", [{}, {"modulation": "16qam"}, {"precoder": "real"}], ids=str)
def test_one_still_path_gives_its_level_and_the_evm_of_the_noise(keys):
    tally = run_trial(LINK.replace(**keys), 2, fading="none", path_powers=(0,), powers=(28, -3), **UNDISTORTED)
    assert len(tally.packets) == 2
    for packet in tally.packets:
        (link,) = packet.links
        assert link.level_dbfs == pytest.approx(10 * np.log10(BURST_POWER) - 3, abs=0.2)
        assert packet.evm_db == pytest.approx(-19 + 10 * np.log10(52 / 64), abs=0.5)
        assert link.delay_spread_samples < 0.15 and link.doppler_hz < 2
        assert link.tap_delays_samples[link.delay_profile.argmax()] == pytest.approx(0, abs=1e-9)
        assert 10 * np.log10(link.delay_profile.max()) == pytest.approx(link.level_dbfs, abs=0.1)


def test_the_subspace_method_is_sounded_too():
    link = LINK.replace(method="subspace")
    (packet,) = run_trial(link, 1, fading="none", path_powers=(0,), **UNDISTORTED).packets
    burst = layout(link, 1)
    sent = burst.grid(burst.encode(packet.payload, packet.sequence))[0, 1:].ravel()
    assert packet.evm_db == pytest.approx(10 * np.log10(np.mean(np.abs(packet.symbols - sent) ** 2)))
    assert packet.links[0].level_dbfs == pytest.approx(10 * np.log10(BURST_POWER), abs=0.1)


def test_the_impulse_response_has_each_paths_gain_at_its_delay():
    remote = np.array([[[1, 0.5j], [0.6j, -0.4]], [[-0.7, 0.3], [0.9, 0.5 + 0.2j]]])  # (receive, transmit, paths)
    gains = np.concatenate([20 * remote[::-1], remote], axis=1)
    link = LINK.replace(transmit_antennas=2, receive_antennas=2)
    paths = {"gains": gains, "path_delays": (0, 6), "path_powers": (), "powers": (), "offsets": (0, 0)}
    (estimate,) = estimates(1, link, snr=30, **paths, **UNDISTORTED)
    taps = [np.abs(estimate.tap_delays_samples - delay).argmin() for delay in (0, 6)]
    assert estimate.impulse_response[..., taps] == pytest.approx(remote * np.sqrt(BURST_POWER / 2), abs=0.005)
    first, second = np.sum(np.abs(remote) ** 2, axis=(0, 1))
    assert estimate.delay_spread_samples == pytest.approx(6 * np.sqrt(first * second) / (first + second), abs=0.05)


@pytest.mark.parametrize(("doppler", "spread"), [(30, 2), (100, 1), (300, 2)])
def test_doppler_and_delay_spread_are_those_of_the_channel(doppler, spread):
    links = estimates(25, doppler=doppler, delay_spread=spread)
    assert np.median([link.doppler_hz for link in links]) == pytest.approx(doppler, rel=0.2)
    assert np.median([link.delay_spread_samples for link in links]) == pytest.approx(spread, rel=0.2)


def test_without_sounding_only_those_estimates_are_missing():
    (on,), (off,) = (run_trial(LINK.replace(sounding=sounding), 1).packets for sounding in (True, False))
    (link,) = off.links
    assert [off.evm_db, link.level_dbfs, link.delay_spread_samples, link.doppler_hz] == [None] * 4
    assert link.impulse_response is None and link.tap_delays_samples is None and off.to_dict() == on.to_dict()
