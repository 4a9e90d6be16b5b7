"""The impulse response, its spreads, the level and the EVM reach every output, and cost nothing elsewhere."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pmt
import pytest
from gnuradio.mimoblind.metadata.messages import packet_pdu, read_link_fields, to_pmt

from mimoblind import LinkEstimate, Packet, make_link, make_receiver
from mimoblind.diagnosis.report import Report
from mimoblind.recordings.estimates_file import EstimatesFile
from mimoblind.recordings.recording import from_array
from mimoblind.studies import sweep, trials
from mimoblind.studies.grid import Grid
from mimoblind_cli.commands import rx_replay
from support import ROOT, write_link

LINK = make_link("matrix", receive_antennas=3)
PLAIN = LinkEstimate(transmitter=0, offset_hz=100.0, delay_samples=0.5, snr_db=20.0, channel=np.ones((3, 2)))
FAILED = Packet(sample=9000, transmitter=0, sequence=None, payload=None, links=(PLAIN,))


def sounded(taps=5):
    response = (np.arange(6 * taps).reshape(3, 2, taps) + 1) * (1e-6 - 2e-6j)
    numbers = {"level_dbfs": -12.5, "delay_spread_samples": 3.25, "doppler_hz": 80.0}
    link = replace(PLAIN, **numbers, impulse_response=response, tap_delays_samples=2.0 * np.arange(taps) - 4)
    return Packet(sample=100, transmitter=0, sequence=1, payload=b"x", links=(link,), evm_db=-17.75)


def test_the_json_has_them_only_on_request():
    packet = sounded()
    assert packet.to_dict() == replace(packet, links=(PLAIN,), evm_db=None).to_dict()
    full = json.loads(json.dumps(packet.to_dict(sounding=True), allow_nan=False))
    (link,) = full["links"]
    assert (full["evm_db"], link["level_dbfs"], link["delay_spread_samples"]) == (-17.75, -12.5, 3.25)
    assert (link["doppler_hz"], link["tap_delays_samples"]) == (80, [-4, -2, 0, 2, 4])
    assert np.array(link["impulse_response"]) @ [1, 1j] == pytest.approx(packet.links[0].impulse_response, rel=1e-4)
    assert FAILED.to_dict(sounding=True) == FAILED.to_dict()


def test_a_pdu_carries_them_there_and_back():
    (link,) = sounded().links
    metadata = pmt.car(packet_pdu(sounded()))
    back = read_link_fields(pmt.vector_ref(pmt.dict_ref(metadata, pmt.intern("links"), pmt.PMT_NIL), 0), 3)
    assert back == link and pmt.to_python(metadata)["evm_db"] == -17.75
    assert back.impulse_response == pytest.approx(link.impulse_response, rel=1e-6)
    assert np.array_equal(back.tap_delays_samples, link.tap_delays_samples)
    odd = {
        "transmitter": 0,
        "doppler_hz": "x",
        "impulse_response": np.ones(7, complex),
        "tap_delays_samples": np.ones(2),
    }
    unknown = read_link_fields(to_pmt(odd), 3)
    assert unknown.doppler_hz is None and unknown.impulse_response is None


@pytest.mark.parametrize("packets", [[sounded(3), FAILED, sounded(5)], [FAILED], []])
def test_the_estimates_file_pads_short_responses_and_marks_unknown_ones(packets, tmp_path):
    file = EstimatesFile(tmp_path / "e.npz", LINK, 1e6)
    for packet in packets:
        file.add_packet(packet)
    file.close()
    with np.load(tmp_path / "e.npz") as stored:
        responses, delays = stored["impulse_response"], stored["tap_delays_samples"]
        assert responses.shape == (len(packets), 3, 2, 5 * (len(packets) > 1)) and stored["version"] == 1
        for name, value in (
            ("level_dbfs", -12.5),
            ("delay_spread_samples", 3.25),
            ("doppler_hz", 80),
            ("evm_db", -17.75),
        ):
            np.testing.assert_equal(stored[name], [value if packet.crc_ok else np.nan for packet in packets])
    if len(packets) > 1:
        assert responses[0, ..., :3] == pytest.approx(packets[0].links[0].impulse_response, rel=1e-6)
        assert not responses[0, ..., 3:].any() and np.isnan(responses[1]).all()
        np.testing.assert_equal(delays, [[-4, -2, 0, np.nan, np.nan], [np.nan] * 5, [-4, -2, 0, 2, 4]])


def test_delays_of_a_resampled_recording_count_its_own_samples():
    (link,) = replace(from_array(np.zeros((3, 9)), 1e6), step=2.5).locate(sounded()).links
    assert (link.delay_spread_samples, link.doppler_hz) == (3.25 * 2.5, 80)
    assert list(link.tap_delays_samples) == [-10, -5, 0, 5, 10]


def test_the_report_draws_them_or_says_why_not():
    def page(link, packets):
        report = Report(link, 1e6)
        report.add_samples(np.ones((3, 2000), dtype=np.complex64))
        for packet in packets:
            report.add_packet(packet)
        return report.page("name", {}, [], (0, np.ones((3, 0))))

    text = page(LINK, [sounded(3), FAILED, sounded(5)])
    assert 'alt="Impulse responses"' in text and 'alt="Level, spread, Doppler and EVM over time"' in text
    assert "<td>0</td><td>-12.50</td><td>3.25</td><td>80.00</td><td>-17.75</td>" in text
    assert "turns sounding off" not in text and "turns sounding off" in page(LINK.replace(sounding=False), [])


# In a process of its own, since a QApplication outlives its test
_DISPLAY = """
from gnuradio import mimoblind as blocks
from PyQt5 import QtWidgets
from recordings.test_sounding_outputs import *

application, monitor = QtWidgets.QApplication([]), blocks.link_monitor(LINK)
widget = monitor.widget()


def show(packet):
    monitor._note(packet_pdu(packet), packet.crc_ok)
    widget.refresh()
    picture = widget.response.grab().toImage()
    pixels = (picture.pixelColor(x, y) for x in range(picture.width() // 2) for y in range(picture.height()))
    return [widget.table.item(0, n).text() for n in range(6, 10)], any(p.name() == "#0072b2" for p in pixels)


assert show(sounded()) == show(FAILED) == (["-12.5", "3.25", "80", "-17.8"], True)
assert show(replace(sounded(), links=(PLAIN,), evm_db=None)) == ([""] * 4, False)
assert "sounding" in widget.response.placeholder
"""


def test_the_monitor_shows_those_of_the_latest_good_packet():
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "PYTHONPATH": str(ROOT / "tests")}
    command = [sys.executable, "-c", _DISPLAY]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=200)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("flags", "in_link", "runs"),
    [
        (["--json"], True, False),
        (["--estimates", "e.npz"], True, True),
        (["--estimates", "e.npz"], False, False),
        (["--full-json"], False, True),
    ],
)
def test_rx_sounds_only_for_an_output_that_shows_it(flags, in_link, runs, air, command, tmp_path, monkeypatch):
    links, link = [], air.link.replace(sounding=in_link)
    monkeypatch.setattr(rx_replay, "make_receiver", lambda link: links.append(link) or make_receiver(link))
    monkeypatch.chdir(tmp_path)
    air.samples.T.astype(np.complex64).tofile("x.cf32")
    out = command("rx", write_link(tmp_path, link), "x.cf32", *flags).out
    assert [each.sounding for each in links] == [runs] and out.startswith("{") == any("json" in flag for flag in flags)
    if "--estimates" in flags:
        assert str(np.load("e.npz")["link"]) == link.to_toml()


def test_a_sweep_does_not_sound_and_resumes_whatever_the_key_says(monkeypatch):
    on, off = (Grid(LINK.replace(sounding=sounding), {"doppler": [0, 50]}, {}) for sounding in (True, False))
    assert on.description() == off.description() and "sounding" not in on.description()["link"]
    links = []
    monkeypatch.setattr(trials, "make_receiver", lambda link: links.append(link) or make_receiver(link))
    sweep(LINK.replace(sounding=True), {"snr": [20]}, packets=1, workers=1)
    assert [link.sounding for link in links] == [False]
