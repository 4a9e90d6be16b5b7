"""The testbed's air with echoes, movement, drift and leakage."""

import numpy as np
import pytest
from gnuradio.mimoblind.testbed.air import Air
from gnuradio.mimoblind.testbed.settings import AirSettings
from scipy import special

from mimoblind.link import BURST_POWER

QUIET = {"snr": 100, "ppm": 0, "linewidth": 0, "max_latency": 0, "rician_k": -100}
LATENCY = 32  # samples


def heard(sent, sender=1, antennas=1, pieces=1, **keys):
    """Return what the other of two radios hears of a burst sent at time 0, less its DC offset."""
    air, radio = Air(AirSettings(**QUIET | keys), 2, 1e6, 4), 1 - sender
    air.transmit(sender, air.oscillators[sender].count(0), 1e9, sent[None])
    first, count = air.oscillators[radio].count(0) + LATENCY, len(sent) // pieces
    dc = air.receive(radio, first - 9000, (antennas, 1000), 1e9).mean()
    return np.hstack([air.receive(radio, first + n * count, (antennas, count), 1e9) for n in range(pieces)]) - dc


def test_a_burst_fades_with_the_autocorrelation_j0_however_it_is_read():
    gains = heard(np.ones(10_000), antennas=64, pieces=4, doppler=2000)[:, 100:-100]
    lags = np.arange(0, 600, 50)
    measured = [np.mean(gains[:, lag : lag + 9000] * gains[:, :9000].conj()) for lag in lags]
    assert measured == pytest.approx(special.j0(2 * np.pi * lags / 500), abs=0.06)


def test_an_impulse_is_spread_past_the_end_of_its_burst():
    air = Air(AirSettings(**QUIET, delay_spread=4), 2, 1e6, 4)
    pulse = np.hanning(9)[None]
    air.transmit(1, air.oscillators[1].count(0), 1e9, pulse)
    samples = air.receive(0, air.oscillators[0].count(0), (256, 300), 1e9)
    powers = np.mean(np.abs(samples - samples[:, -1:]) ** 2, axis=0)
    assert np.sqrt(np.cov(np.arange(300), aweights=powers, ddof=0)) == pytest.approx(16, rel=0.07)


@pytest.mark.parametrize(("sender", "slope"), [(1, 1e5), (0, -1e5)])
def test_a_sensors_drift_moves_what_it_sends_and_what_it_hears(sender, slope):
    phase = np.unwrap(np.angle(heard(np.ones(10_000), sender, carrier_drift=1e5)[0, 100:-100]))
    assert np.polyfit(np.arange(len(phase)) / 1e6, phase, 2)[0] / np.pi == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("sender", "power"), [(1, BURST_POWER / 100), (0, 0)])
def test_only_sensors_leak(sender, power):
    carrier = heard(np.zeros(1000), sender, tx_leakage=-20, rician_k=100)[0, 100:-100]
    assert np.abs(carrier) ** 2 == pytest.approx(power, abs=1e-6)
