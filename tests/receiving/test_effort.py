"""What a receiver spends on bursts that it cannot read."""

import numpy as np
import pytest

from mimoblind import make_link, make_receiver, make_transmitter
from mimoblind.cooperative import demodulator
from mimoblind.cooperative import receiver as collector
from mimoblind.multicell.ica import joint_beams
from mimoblind.phy.constellations import constellation
from mimoblind.receiving import following, joint
from mimoblind.studies.trials import Traffic, score
from support import noise


def count_calls(monkeypatch, module, name):
    calls, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *arguments: calls.append(1) or original(*arguments))
    return calls


def test_training_without_headers_gets_few_thorough_attempts_and_hard_bursts_after_it_still_decode(monkeypatch):
    link = make_link("cooperative")
    receiver, traffic = make_receiver(link), Traffic(link, 6, snr=12, delay_spread=2)
    attempts = count_calls(monkeypatch, collector, "demodulate_thoroughly")
    training = np.tile(make_transmitter(link).burst(b"x")[:, :300], (2, 200))
    # Without noise, what a null leaves of it is rounding error, which triggers at further levels.
    assert not receiver.process(training + 0.01 * noise(np.random.default_rng(0), *training.shape))
    assert receiver.counts.detections > 100 and len(attempts) <= 2 * 16  # at its own level, and with it nulled
    receiver.process(np.zeros((2, 1 << 18), dtype=np.complex64))
    assert score(traffic, receiver.process(traffic.samples()) + receiver.flush()).lost == 0


@pytest.mark.parametrize("scheme", ["cooperative", "correlative", "matrix", "multicell"])
def test_a_spent_budget_ends_the_thorough_passes_and_costs_no_clean_burst(monkeypatch, scheme):
    link = make_link(scheme, sounding=False)
    receivers = make_receiver(link), make_receiver(link)
    receivers[1].budget = 0.0
    clean, damaged = Traffic(link, 3, snr=30), Traffic(link, 2, snr=15, doppler=600).samples()
    assert score(clean, receivers[1].process(clean.samples()) + receivers[1].flush()).lost == 0

    passes, steps = (count_calls(monkeypatch, module, "equalise") for module in (joint, following))
    counts = []
    for receiver in receivers:
        passes.clear(), steps.clear()
        receiver.process(damaged), receiver.flush()
        counts.append(len(passes) + len(steps))
    assert counts[1] < counts[0]


@pytest.mark.parametrize("turn", [1, 1j])
def test_two_users_of_equal_power_part_at_the_first_beams(turn):
    users = np.random.default_rng(1).choice(constellation("qpsk").points, (2, 1000))
    users = np.hstack([users, users[::-1], users * [[1], [-1]], users[::-1] * [[1], [-1]]])  # exactly alike
    white = np.array([users[0] + users[1], turn * (users[0] - users[1])]) / np.sqrt(2)
    assert np.abs(joint_beams(white, circular=True) @ white).std() < 0.05


def test_a_moving_cooperative_burst_seldom_needs_a_search_for_its_paths(monkeypatch):
    link = make_link("cooperative", sounding=False)
    traffic, receiver = Traffic(link, 20, snr=12, doppler=300), make_receiver(link)
    followed, searched = (count_calls(monkeypatch, demodulator, name) for name in ("follow", "searched_sensors"))
    assert score(traffic, receiver.process(traffic.samples()) + receiver.flush()).lost == 0
    assert len(followed) >= 8 and len(searched) <= 2
