"""The commands record, tx and rx."""

import re
import signal
from datetime import datetime, timezone

import numpy as np
import pytest
import sigmf

from mimoblind import load_link, make_link, make_transmitter
from mimoblind.recordings import RecordingWriter, open_recording
from mimoblind.sync.node import PADDING
from support import ROOT, extra, write_link
from usrp.emulation import FREQUENCY, RX, TUNE, TX, compile_link

DATA = bytes(range(256)) * 5  # ten packets
SINGLE = make_link("cooperative", transmitters=1)


def record(bench, *flags, channels=2, rate=1e6, **options):
    return bench.mimoblind("record", "--rate", rate, "--channels", channels, *TUNE, "-o", "capture", *flags, **options)


def transmit(bench, link, *flags, **radio):
    (bench.folder / "data").write_bytes(DATA)
    path = write_link(bench.folder, compile_link(link))
    return bench.mimoblind("tx", path, "data", "--usrp", *TUNE, *TX, *flags, **radio)


@pytest.mark.parametrize(
    ("channels", "radio"),
    [(1, {}), (2, {}), (1, {"pps": 1}), (2, {"pps": 1}), (1, {"pps": 1, "n210_pps": 1}), (1, {"channels": 1})],
    ids=["one", "two", "one by PPS", "two by PPS", "an N210's PPS", "a B200"],
)
@pytest.mark.one_radio
def test_a_recording_has_no_gap_and_the_true_time(bench, channels, radio):
    flags = ["--channels", channels, "--duration", 1, *["--time-source", "external"] * radio.get("pps", 0)]
    node = bench.mimoblind("record", "--rate", 1e6, *TUNE, "-o", "capture", *flags, **radio).ends()
    assert "1000000 samples, 1 s, 0 gaps" in node.errors and not node.events("overrun", "late command")
    recording = sigmf.sigmffile.fromfile(str(bench.folder / "capture"))
    (capture,) = recording.get_captures()
    assert recording.get_global_field("core:sample_rate") == pytest.approx(1e6, rel=1e-7)
    assert capture["core:frequency"] == pytest.approx(FREQUENCY, abs=1)
    starts = [event["time"] for event in node.events("start")]
    assert starts == [starts[0]] * channels
    stamped = datetime.fromisoformat(capture["core:datetime"][:26]).replace(tzinfo=timezone.utc).timestamp()
    assert stamped - 1.7e9 == pytest.approx(starts[0], abs=3e-6 if radio.get("pps") else 0.1)


@pytest.mark.parametrize("name", ["cooperative", extra("correlative_usrp"), "matrix", extra("multicell_b210")])
def test_tx_reaches_rx(bench, name):
    link = load_link(ROOT / "apps" / f"{name}.toml")
    sender = transmit(bench, link, "--repeat", "--gap", 30_000, ppm=4.5)
    receiver = bench.mimoblind("rx", "link.toml", "--usrp", *TUNE, *RX, "--json", "--packets", 20, ppm=-4.5).ends()
    packets = receiver.packets()
    assert len(packets) >= 20 and packets[19]["sequence"] - packets[0]["sequence"] <= 24
    assert all(packet["payload"] == DATA[packet["sequence"] % 10 * 128 :][:128].hex() for packet in packets)
    assert np.median([packet["links"][0]["offset_hz"] for packet in packets]) == pytest.approx(9e-6 * FREQUENCY, abs=30)
    sender.interrupt()


def test_a_duplex_node_receives_while_it_sends(bench):
    link = make_link("duplex")
    with RecordingWriter(bench.folder / "own", link.sample_rate) as writer:
        bursts = [make_transmitter(link, 0).burst(np.random.default_rng(n).bytes(128), n) for n in range(500)]
        writer.write(np.hstack(bursts)[:, :1_000_000])
    remote = transmit(bench, link, "--repeat", "--gap", 30_000, ppm=2)
    remote.until(remote.bursts)
    flags = ["--own", "own.sigmf-meta", "--duration", 1, "--json"]
    node = bench.mimoblind("rx", "link.toml", "--usrp", *TUNE, *RX, *TX, *flags, ppm=-2).ends()
    assert len(node.packets()) >= 15
    assert node.bursts()[0]["time"] == pytest.approx(node.events("start")[0]["time"], abs=1e-7)


@pytest.mark.parametrize("gap", [0, 300_000])
@pytest.mark.one_radio
def test_bursts_keep_their_gap(bench, gap):
    sender = transmit(bench, SINGLE, "--gap", gap).ends()
    bursts = sender.bursts()
    assert len(bursts) == 10 and "10 bursts sent; trouble: none" in sender.errors
    silences = 1e6 * np.diff([burst["time"] for burst in bursts]) - bursts[0]["samples"] + 2 * PADDING
    assert silences == pytest.approx(max(gap, 2 * PADDING + 16), abs=0.1)


@pytest.mark.parametrize(
    ("name", "rate", "flags", "lo_offset"),
    [("matrix", 8e6, [], 0), ("cooperative", 16e6, [], 0), ("matrix", 1e6, ["--lo-offset", -12e6], -7.5e6)],
)
def test_nothing_is_sent_off_the_frequency(bench, name, rate, flags, lo_offset):
    link = make_link(name, sample_rate=rate)
    sender = transmit(bench, link, "--gap", round(rate / 50), *flags).ends()
    assert ("the most that the radio allows" in sender.errors) == bool(flags)
    assert len(sender.events("burst")) >= 8 * link.transmit_antennas
    for burst in sender.events("burst"):
        assert (burst["carrier"], burst["lo"]) == pytest.approx((FREQUENCY, FREQUENCY + lo_offset), abs=5)


@pytest.mark.parametrize(
    ("flags", "radio", "message"),
    [
        (["--usrp", "serial=absent"], {}, "no USRP matches 'serial=absent'. Check its cable"),
        ([], {"environment": {"UHD_IMAGES_DIR": "."}}, "uhd_images_downloader"),
        (["--rate", 40e6], {}, "too high for this radio and number of channels"),
        (["--rate", 8e6, "--frequency", 47e6], {}, "cannot tune to 47000000 Hz"),
        (["--time-source", "external"], {}, "sees no PPS"),
        (["--time-source", "gpsdo"], {}, "has no GPSDO"),
        ([], {"channels": 1}, "fewer channels than are needed"),
    ],
)
@pytest.mark.one_radio
def test_a_radio_that_cannot_do_as_asked_gives_one_message(bench, flags, radio, message):
    node = bench.mimoblind("record", "--rate", 1e6, "--channels", 2, *TUNE, "-o", "capture", *flags, **radio).ends(2)
    (line,) = re.findall("^mimoblind: .*", node.errors, re.MULTILINE)
    assert message in line and not list(bench.folder.glob("capture*"))


@pytest.mark.one_radio
def test_a_stream_that_stops_is_started_again_and_the_gap_is_recorded(bench):
    assert "1 gaps" in record(bench, "--duration", 1, fault="stall", fault_after=0.3).ends().errors
    _, resumed = sigmf.sigmffile.fromfile(str(bench.folder / "capture")).get_captures()
    assert 1e6 < resumed["core:global_index"] - resumed["core:sample_start"] < 5e6


@pytest.mark.parametrize(
    ("command", "radio", "message"),
    [
        ("record", {"fault": "mute"}, "gives no samples, though it takes commands and its clock runs"),
        ("collector", {"fault": "mute", "fault_after": 0.5}, "stopped giving samples"),
    ],
)
@pytest.mark.one_radio
def test_a_radio_that_gives_no_samples_is_an_error(bench, command, radio, message):
    flags = ["-o", "capture", "--duration", 100] if command == "record" else []
    node = bench.mimoblind(command, write_link(bench.folder, compile_link(SINGLE)), *TUNE, *flags, **radio)
    assert message in node.receiving().ends(1, seconds=30).errors


@pytest.mark.one_radio
def test_an_unplugged_radio_ends_the_command_and_the_recording_is_kept(bench):
    node = record(bench, fault="unplugged", fault_after=1)
    node.receiving().until(lambda: node.process.poll() is not None, seconds=30)
    assert node.process.returncode in (1, -signal.SIGABRT)  # UHD throws from a destructor, which nobody can catch
    assert "NO_DEVICE" in node.errors
    assert sum(piece.samples.shape[1] for piece in open_recording(bench.folder / "capture.sigmf-meta").pieces()) > 5e5
