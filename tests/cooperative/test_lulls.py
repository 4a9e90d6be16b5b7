"""The coarse search by power must lose nothing that the full search would decode."""

from unittest import mock

import numpy as np
import pytest

from mimoblind import make_link, make_transmitter
from mimoblind.cooperative.detector import TrainingDetector
from mimoblind.cooperative.lulls import Lulls
from support import noise, receive


def air(link, snrs, gaps, seed=0):
    """Return one sensor's bursts in unit noise, at these Es/N0 over all the antennas, each after its gap."""
    random, pieces = np.random.default_rng(seed), []
    for number, (snr, gap) in enumerate(zip(snrs, gaps, strict=True)):
        burst = make_transmitter(link).burst(bytes(link.packet_size), number)
        gains = np.exp(2j * np.pi * random.random((link.receive_antennas, 1)))
        level = 10 ** (snr / 10) / link.samples_per_symbol / link.receive_antennas / np.mean(np.abs(burst) ** 2)
        pieces.append(np.pad(gains * burst * np.sqrt(level), ((0, 0), (gap, 0))))
    samples = np.pad(np.hstack(pieces), ((0, 0), (0, 3000)))
    return samples + noise(random, *samples.shape)


def decoded(link, samples):
    return {packet.sequence for packet in receive(link, samples) if packet.crc_ok}


@pytest.mark.parametrize(("antennas", "sps"), [(1, 4), (2, 4), (4, 2), (2, 12)])
def test_bursts_at_the_limit_are_found_among_strong_ones(antennas, sps):
    link = make_link("cooperative", transmitters=1, receive_antennas=antennas, samples_per_symbol=sps, sounding=False)
    gaps = np.random.default_rng(1).integers(0, 3000 * sps, 60)
    samples = air(link, [25, 3.5] * 30, gaps)
    with mock.patch.object(Lulls, "skip", return_value=(0, False)):
        by_full_search = decoded(link, samples)
    assert len(by_full_search) > 45 and decoded(link, samples) >= by_full_search


@pytest.mark.parametrize("gain", [1e-3, 0.5, 2, 1e3])
def test_a_step_of_gain_in_a_lull_loses_nothing(gain):
    link = make_link("cooperative", transmitters=1, receive_antennas=1, sounding=False)
    samples = air(link, [20] * 4 + [5] * 4, [12_000] * 8)
    samples[:, samples.shape[1] // 2 + 3000 :] *= gain
    assert decoded(link, samples + 100 * gain) == set(range(8))


def test_the_lulls_between_strong_bursts_are_hardly_searched():
    link = make_link("cooperative", transmitters=1, receive_antennas=1, sounding=False)
    samples = air(link, [15] * 20, [20_000] * 20)
    with mock.patch.object(TrainingDetector, "peaks", autospec=True, side_effect=TrainingDetector.peaks) as peaks:
        assert decoded(link, samples) == set(range(20))
    assert sum(call.args[1].shape[1] for call in peaks.call_args_list) < 0.25 * 20 * 20_000
