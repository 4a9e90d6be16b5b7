"""LDPC, 64QAM and up to eight sensors near their limits. benchmarks/link_range.py sends more packets."""

import runpy

import numpy as np
import pytest

from mimoblind import InputError, make_link
from mimoblind.cooperative import weak_sensors
from mimoblind.cooperative.codes import CODES
from mimoblind.studies.trials import run_trial
from support import ROOT, noise

LINKS = runpy.run_path(str(ROOT / "benchmarks" / "link_range.py"))["LINKS"]


@pytest.mark.parametrize(("name", "slots", "most_lost"), [*zip(LINKS, (200, 150, 50, 20), (4, 3, 1, 1), strict=True)])
def test_the_links_of_the_manual_deliver(name, slots, most_lost):
    keys, channel = LINKS[name]
    link = make_link("cooperative", **keys, sounding=False)
    tally = run_trial(link, slots, **channel)
    assert tally.lost <= most_lost and not tally.wrong
    if link.modulation == "64qam":
        assert 8 * link.packet_size / (tally.packets[0].length / link.samples_per_symbol) >= 4


@pytest.mark.parametrize("sensors", [5, 6, 7, 8])
def test_five_to_eight_sensors_are_orthogonal_and_each_is_measured(sensors):
    code = CODES[f"g{sensors}"]
    symbols = noise(np.random.default_rng(sensors), code.symbols)
    sent = code.encode(symbols)
    assert sent @ sent.conj().T == pytest.approx(2 * np.vdot(symbols, symbols).real * np.eye(sensors), abs=1e-5)

    offsets, delays = np.linspace(-9e3, 9e3, sensors), np.linspace(6, -6, sensors)
    tally = run_trial(make_link("cooperative", transmitters=sensors), 2, fading="none", offsets=offsets, delays=delays)
    assert not tally.lost
    for packet in tally.packets:
        assert [link.offset_hz for link in packet.links] == pytest.approx(offsets, abs=10)
        assert np.diff([link.delay_samples for link in packet.links]) == pytest.approx(np.diff(delays), abs=0.15)


def test_too_many_sensors_or_too_short_a_training_are_refused():
    with pytest.raises(InputError, match="1 to 8"):
        make_link("cooperative", transmitters=9)
    with pytest.raises(InputError, match="Use 63 or more"):
        make_link("cooperative", transmitters=5, training_length=31)


def test_a_sensor_too_weak_for_its_training_is_measured_on_the_whole_burst():
    channel = {"fading": "none", "snr": 2, "powers": (0, -17), "offsets": (1000, -4000), "delays": (0, 3)}
    packets = run_trial(make_link("cooperative", fec="ldpc", sounding=False), 10, **channel).packets
    assert [len(packet.links) for packet in packets] == [2] * 10
    weak = [packet.links[1] for packet in packets]
    assert np.median([link.offset_hz for link in weak]) == pytest.approx(-4000, abs=20)
    assert np.median([link.snr_db for link in weak]) == pytest.approx(-15, abs=2)
    assert any(link.offset_std_hz is None for link in weak)


@pytest.mark.parametrize("channel", [{}, {"delay_spread": 1, "doppler": 50}])
def test_a_dead_sensor_is_not_found_there(channel):
    link = make_link("cooperative", transmitters=4, fec="ldpc", sounding=False)
    packets = run_trial(link, 12, snr=10, combined=True, silent=(1, 2), **channel).packets
    assert {link.transmitter for packet in packets for link in packet.links} == {0, 3}


def test_such_sensors_add_their_power(monkeypatch):
    link = make_link("cooperative", transmitters=8, fec="ldpc", training_length=127, sounding=False)
    channel = {"fading": "none", "snr": -5.7, "powers": (0, *[-10] * 7), "seed": 1}
    with_them = run_trial(link, 10, **channel).delivered
    monkeypatch.setattr(weak_sensors, "_PRESENT", np.inf)
    assert with_them >= run_trial(link, 10, **channel).delivered + 3
