"""Comparing methods: the measures against theory, the references, the journal and recordings."""

import csv
import math
import shutil

import numpy as np
import pytest
import scipy.special

from mimoblind import InputError, make_link
from mimoblind.recordings.recording import from_array
from mimoblind.studies import compare, load_sweep, sweep
from mimoblind.studies.comparison_plot import comparison_figures
from mimoblind.studies.known_channel import known_channel_packets
from mimoblind.studies.scoring import Response, Scorer, channel_error
from mimoblind.studies.trials import Traffic
from mimoblind.studies.truth import sent_packets
from support import ROOT, noise

LINK = make_link("cooperative", packet_size=16)
STORED = ROOT / "tests" / "stored"


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("mimoblind.studies.sweeps._draw", lambda *arguments: None)


def known_channel_score(link, slots, **channel):
    traffic = Traffic(link, slots, **channel)
    traffic.samples()
    scorer = Scorer(link, sent_packets(traffic))
    scorer.add(known_channel_packets(link, slots, channel))
    return scorer


@pytest.mark.parametrize(
    ("scheme", "keys", "channel", "overhead"),
    [
        ("cooperative", {"transmitters": 1, "receive_antennas": 1}, {"gains": [[1]], "max_clock_error": 50}, 1),
        ("duplex", {}, {"gains": [[1, 1j]], "path_powers": (), "redraw": False}, 52 / 64),
    ],
)
def test_the_known_channel_gives_the_bit_errors_of_theory(scheme, keys, channel, overhead):
    scorer = known_channel_score(make_link(scheme, **keys), 5, snr=4, **channel)
    theory = scipy.special.erfc(math.sqrt(10**0.4 / overhead / 2)) / 2
    assert scorer.accuracy.bit_error_rate.value == pytest.approx(theory, rel=0.12)


@pytest.mark.parametrize("scheme", ["cooperative", "correlative", "matrix", "multicell", "duplex"])
def test_the_known_channel_holds_between_samples_and_over_several_paths(scheme):
    channel = {"snr": 40, "path_delays": (0, 1.3, 5.6), "path_powers": (0, 0, 0), "tx_distortion": (), "tx_iq_gain": ()}
    link = make_link(scheme, packet_size=32, modulation="qpsk" if scheme == "correlative" else "16qam")
    scorer = known_channel_score(link, 1, tx_iq_phase=(), **channel)
    assert scorer.delivered == len(link.senders) and scorer.accuracy.bit_error_rate.value == 0


@pytest.mark.parametrize("scheme", ["cooperative", "duplex"])
def test_the_channel_error_ignores_factor_and_delay_and_nothing_else(scheme):
    link, gains = make_link(scheme), noise(np.random.default_rng(0), 3, 1, 2)
    true = Response(gains, np.array([0, 3.5]))
    error, power = channel_error(link, Response(gains * 3j, true.delays + 11.37), true)
    assert error < 1e-9 * power
    error, power = channel_error(link, Response(gains * [[[1]], [[1]], [[0]]], true.delays), true)
    missing = Response(gains[2:], true.delays)
    assert error == pytest.approx(channel_error(link, missing, missing)[1], rel=1e-6)


def test_the_joint_estimator_meets_both_bounds_where_correlation_has_a_floor():
    channel = {"snr": 15, "fading": "none"}
    points = sweep(LINK, {"method": ["joint", "correlation"]}, channel=channel, packets=50, workers=1)
    joint, correlation = (point.accuracy for point in points)
    assert joint.channel_error_db.value == pytest.approx(joint.channel_bound_db, abs=1)
    assert joint.offset_error_hz.value == pytest.approx(joint.offset_bound_hz, rel=0.2)
    assert correlation.channel_error_db.low > joint.channel_error_db.high + 6
    assert (joint.estimated, joint.known_channel_loss_rate.value) == (1, 0)
    labels = [[curve.label for curve in figure.curves] for figure in comparison_figures(points, {}, {})]
    assert labels == 2 * [["measured", "known channel"]] + 2 * [["measured", "Cramér-Rao bound"]]


def test_a_method_is_scored_before_the_receiver_improves_on_it():
    """Least squares on n known symbols leaves M - 1 dimensions of noise, each of 1 / (n snr)."""
    link = make_link("multicell", transmitters=1, training_length=4, max_frequency_offset=0)
    channel = {"snr": 15, "fading": "none"}
    pilot, refined = sweep(link, {"method": ["pilot", "refined"]}, channel=channel, packets=10, workers=1)
    assert pilot.accuracy.channel_error_db.value == pytest.approx(10 * math.log10(7 / 8 / 4) - 15, abs=1.2)
    assert refined.accuracy.channel_error_db.value == pytest.approx(refined.accuracy.channel_bound_db, abs=1.2)


def test_methods_share_their_draws_and_stop_together(monkeypatch, tmp_path, no_plots):
    monkeypatch.setattr("mimoblind.studies.sweeps._BATCH_SLOTS", 2)
    link, options = make_link("multicell", packet_size=16), {"errors": 1, "packets": 6, "workers": 1}
    evd, pilot, twin = sweep(link, {"link.method": ["evd", "refined", "refined"]}, tmp_path, **options)
    assert evd.lost > 1 and evd.sent == pilot.sent == 18 and pilot == twin
    assert evd.accuracy.known_channel_bit_error_rate == pilot.accuracy.known_channel_bit_error_rate
    journal = tmp_path / "sweep.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:-2]))  # killed within a batch
    assert load_sweep(tmp_path)[0].sent == 12
    assert sweep(link, {"method": ["evd", "refined", "refined"]}, tmp_path, **options) == [evd, pilot, twin]


def test_references_are_left_out_where_they_do_not_hold():
    def accuracy(**channel):
        return sweep(LINK, {"method": ["joint"]}, channel=channel, packets=1, workers=1)[0].accuracy

    moving, jammed = accuracy(linewidth=5), accuracy(tone=[0])
    assert math.isnan(moving.offset_bound_hz) and math.isnan(moving.known_channel_loss_rate.value)
    assert jammed.offset_bound_hz > 0 and math.isnan(jammed.known_channel_loss_rate.value)


def test_a_journal_of_the_second_version_opens_and_a_damaged_one_is_refused(tmp_path):
    points = load_sweep(STORED / "sweep_version2")
    assert [(point.settings["method"], point.sent) for point in points] == 2 * [("gsic", 50), ("joint", 50)]
    assert points[3].accuracy.channel_error_db.high < points[2].accuracy.channel_error_db.low
    text = (STORED / "sweep_version2" / "sweep.jsonl").read_text()
    (tmp_path / "sweep.jsonl").write_text(text.replace('"channel_power": ', '"channel_power": -'))
    with pytest.raises(InputError, match="damaged"):
        load_sweep(tmp_path)


def test_a_sweep_over_methods_of_the_first_version_resumes_as_it_began(tmp_path, no_plots):
    shutil.copy(STORED / "sweep_version1_methods" / "sweep.jsonl", tmp_path)
    before = load_sweep(tmp_path)
    after = sweep(LINK, {"method": ["gsic", "joint"]}, tmp_path, packets=51, workers=1)
    assert [(point.sent, point.accuracy) for point in before + after] == 2 * [(50, None)] + 2 * [(51, None)]


def test_a_recording_gives_the_errors_of_the_simulation_that_it_holds(tmp_path, monkeypatch):
    monkeypatch.setattr("mimoblind.studies.comparison_plot.draw_comparison", lambda *arguments: None)
    link, channel = LINK.replace(packet_size=64), {"fading": "none"}
    recording = from_array(Traffic(link, 30, snr=30, **channel).samples(), link.sample_rate)
    (recorded,) = compare(link, recording, {"snr": [3], "method": ["joint"]}, tmp_path)
    (simulated,) = sweep(link, {"snr": [3], "method": ["joint"]}, channel=channel, packets=30, workers=1)
    ours, theirs = recorded.accuracy, simulated.accuracy
    assert (recorded.sent, recorded.lost) == (30, 0)
    assert ours.bit_error_rate.value == pytest.approx(theirs.bit_error_rate.value, rel=0.4)
    assert ours.channel_error_db.value == pytest.approx(theirs.channel_error_db.value, abs=1.5)
    assert ours.offset_error_hz.value == pytest.approx(theirs.offset_error_hz.value, rel=0.3)
    (row,) = csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())
    assert row["known_channel_loss_rate"] == row["offset_bound_hz"] == ""
    with pytest.raises(InputError, match="exists"):
        compare(link, recording, folder=tmp_path)


@pytest.mark.parametrize(
    ("snr", "vary", "message"),
    [
        (20, {"snr": [40]}, "above the recording's own"),
        (20, {"modulation": ["bpsk"]}, "cannot be varied on a recording"),
        (20, {"method": ["gsik"]}, "Did you mean 'gsic'"),
        (-30, {}, "no method decodes"),
    ],
)
def test_a_comparison_that_a_recording_cannot_give_is_refused(snr, vary, message):
    with pytest.raises(InputError, match=message):
        compare(LINK, from_array(Traffic(LINK, 1, snr=snr).samples(), LINK.sample_rate), vary)


def test_a_duplex_recordings_reference_is_better_than_what_it_measures():
    link = make_link("duplex")
    recording = from_array(Traffic(link, 2, snr=40, tx_distortion=(), tx_iq_gain=(), tx_iq_phase=()).samples(), 1e6)
    noisy, clean = compare(link, recording, {"snr": [10, 25]})
    assert clean.settings["method"] == "refined" and clean.lost == 0
    assert clean.accuracy.channel_error_db.value < min(-35, noisy.accuracy.channel_error_db.value - 8)
