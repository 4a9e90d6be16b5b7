"""What inspect and rx say about a recording, and the files that rx writes."""

import json
import os
import pty
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
import scipy.signal
import scipy.special
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import LinkEstimate, Packet, make_link, make_transmitter
from mimoblind.diagnosis.excerpt import Excerpt
from mimoblind.diagnosis.history import LISTED_PACKETS, History
from mimoblind.diagnosis.levels import Levels
from mimoblind.diagnosis.spectra import Spectrogram, link_bandwidth
from mimoblind.recordings import RecordingWriter
from mimoblind.schemes import SCHEMES
from mimoblind.studies.trials import Traffic
from mimoblind_cli.console.progress import Progress
from recordings.forms import encode, raw_files, write_sigmf
from support import noise, write_link

HOSTILE = "<img src=x onerror=alert(1)>"


def test_inspect_measures_level_dc_and_clipping(command, tmp_path):
    hiss = noise(np.random.default_rng(1), 3, 100_000)
    twelve_bit = np.clip(hiss[2].view(float), -1, 1).view(complex) / 16
    path = write_sigmf(tmp_path / "x", [0.1 * hiss[0] + 0.01j, hiss[1], twelve_bit, 0 * hiss[0]], "ci16_le")
    found = json.loads(command("inspect", path, "--json").out)
    assert (found["format"], found["sample_rate"], found["samples"]) == ("SigMF ci16_le", 1e6, 100_000)
    assert found["antennas"][0]["level_dbfs"] == pytest.approx(-20, abs=0.05)
    assert found["antennas"][0]["dc"] == pytest.approx([0, 0.01], abs=1e-3)
    beyond_one = scipy.special.erfc(1)
    assert [antenna["clipped"] for antenna in found["antennas"]] == pytest.approx([0, *[beyond_one] * 2, 0], abs=0.003)
    text = command("inspect", path).out
    assert "Clipping on antennas 1, 2" in text and "No energy on antenna 3" in text and "0.1 s" in text


def test_inspect_checks_the_checksum_and_the_schema(air, command, tmp_path):
    said = command("inspect", write_sigmf(tmp_path / "x", air.samples, sha512="0" * 128, author=7)).err
    assert "does not match its core:sha512" in said and "is not valid SigMF" in said


@given(st.sets(st.integers(1, 999), max_size=6))
def test_levels_do_not_depend_on_the_cuts(cuts):
    samples = np.clip(noise(np.random.default_rng(2), 2, 1000).view(float), -1, 1).view(complex) + 1e4
    levels = Levels(2)
    for piece in np.hsplit(samples, sorted(cuts)):
        levels.add(piece)
    assert [antenna.level_db for antenna in levels.antennas()] == pytest.approx(10 * np.log10(samples.var(axis=1)))


def test_a_spectrogram_puts_a_tone_at_its_time_frequency_and_power():
    spectrogram, quiet = Spectrogram(), np.full((1, 1 << 16), 1e-6, np.complex64)
    for piece in range(20):
        spectrogram.add(np.exp(0.5j * np.pi * np.arange(1 << 16))[None] if piece == 15 else quiet)
    power = np.nan_to_num(10 ** (spectrogram.decibels() / 10))
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert row == 96 and column * spectrogram.column_samples >> 16 == 15 and power[:, column].sum() == pytest.approx(1)


def test_the_measured_bandwidth_is_the_symbol_rate(air):
    assert link_bandwidth(air.link) == pytest.approx(air.link.symbol_rate, rel=0.05)


@pytest.mark.parametrize("strongest", [0, 17, 39])
def test_the_excerpt_holds_the_strongest_stretch(strongest, air):
    excerpt, hiss = Excerpt(air.link, 1e6), noise(np.random.default_rng(3), 2, 1 << 16).astype(np.complex64)
    for piece in range(40):
        excerpt.add(hiss * np.float32(3 if piece == strongest else 1))
    start, samples = excerpt.take()
    assert samples.shape == (2, 1 << 18) and np.array_equal(
        samples[:, (strongest << 16) - start :][:, :9], 3 * hiss[:, :9]
    )


def turned(samples, hertz):
    return samples * np.exp(2j * np.pi * hertz / 1e6 * np.arange(samples.shape[1]))


def test_a_healthy_run_gets_no_advice(air, rx, tmp_path):
    assert rx(write_sigmf(tmp_path / "x", air.samples)).said == "6 good packets, 0 failed\n"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (np.conj, "I and Q are swapped"),
        (lambda x: turned(x, 45e3), "beyond the search range"),
        (lambda x: turned(x, -400e3), "beyond the search range"),
        (lambda x: turned(x, 120e3).conj(), "swapped too"),
        (lambda x: scipy.signal.resample_poly(x, 12, 5, axis=1), "it decodes at 2400000"),
    ],
)
def test_the_advice_names_the_cause_and_its_flags_recover_the_packets(spoil, cause, air, rx, tmp_path):
    paths = raw_files(tmp_path, spoil(air.samples), "cf32", "cf32_le")
    result = rx(*paths)
    assert not result.good and cause in result.said
    words = [word.rstrip(".,") for word in result.said.split()]
    flags = [
        f"{a}={b}" if a != "--swap-iq" else a for a, b in zip(words, [*words[1:], ""], strict=True) if a[:2] == "--"
    ]
    assert rx(*paths, *flags).payloads == air.payloads


def sent(link, **channel):
    return Traffic(link, 6, gap=3000, **{"snr": 20, "seed": 3} | channel).samples()


def jammed_after_the_training(air):
    samples = air.samples.copy()
    burst = make_transmitter(air.link).burst(bytes(128)).shape[1]
    for slot in range(6):
        start = 7000 + slot * (7000 + burst)
        samples[:, start + burst // 2 : start + burst] = noise(np.random.default_rng(slot), 2, burst - burst // 2) / 9
    return samples


@pytest.mark.parametrize(
    ("make", "advice"),
    [
        (lambda air: 0 * air.samples, "No energy on every antenna"),
        (lambda air: noise(np.random.default_rng(0), 2, 90000) + 0.3, "No energy above the noise"),
        (lambda air: air.samples[:, :100], "too few for a burst"),
        (lambda air: np.clip((air.samples + 0.3).view(np.float32), -0.28, 0.28).view(np.complex64)[:, ::3], "Clipping"),
        (jammed_after_the_training, "6 failed the CRC"),
        (lambda air: sent(air.link, offsets=(35e3, -35e3)), "Set max_frequency_offset"),
        (lambda air: sent(air.link, silent=(1,)), "Transmitter 1 was never heard"),
        (lambda air: sent(air.link.replace(modulation="8psk")), "decodes with modulation = '8psk'"),
        (lambda air: sent(air.link.replace(fec="ldpc")), "decodes with fec = 'ldpc'."),
        (lambda air: sent(air.link.replace(fec="ldpc", code_rate="3/4")), "fec = 'ldpc' and code_rate = '3/4'"),
        (lambda air: scipy.signal.resample_poly(noise(np.random.default_rng(0), 2, 9000), 9, 1, axis=1), "kHz wide"),
    ],
)
def test_rx_says_what_it_saw(make, advice, air, rx, tmp_path):
    said = rx(write_sigmf(tmp_path / "x", make(air))).said
    assert advice in said and "swapped" not in said


def test_rx_and_the_report_name_an_interferer_even_when_all_decodes(air, rx, tmp_path):
    path = write_sigmf(tmp_path / "x", sent(air.link, tone=20, tone_frequency=47e3) / 20)
    result = rx(path, "--report", tmp_path / "r.html")
    assert len(result.good) == 6 and "a tone at +47 kHz, 34 dB, removed" in result.said  # the noise is at -14 dB
    assert Page((tmp_path / "r.html").read_text()).text.count("a tone at +47 kHz") == 2
    assert "Set front_end = true" in rx(path, link_file=write_link(tmp_path, air.link.replace(front_end=False))).said


def test_a_neighbour_alone_is_not_taken_for_a_mistuned_link(air, rx, tmp_path):
    said = rx(write_sigmf(tmp_path / "x", sent(air.link, neighbour=10, silent=(0, 1)) / 9)).said
    assert "a neighbour at +3" in said and "check the transmitters" in said and "try --shift" not in said


def test_rx_points_to_the_link_that_a_recording_carries(air, rx, tmp_path):
    other = air.link.replace(samples_per_symbol=8)
    with RecordingWriter(tmp_path / "x", 1e6, 2, link=other) as writer:
        writer.write(sent(other))
    assert "another link, which has samples_per_symbol = 8" in rx(tmp_path / "x").said


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)
        self.images = {fields["alt"]: fields["src"] for name, fields in self.tags if name == "img"}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_gets_a_report_annotations_and_estimates(scheme, rx, tmp_path):
    link = make_link(scheme)
    samples = Traffic(link, 3, snr=25, seed=1).samples()
    antennas, own = np.vsplit(samples, [link.receive_antennas])
    path = write_sigmf(tmp_path / "x", antennas, sample_rate=link.sample_rate)
    flags = ["--own", write_sigmf(tmp_path / "own", own, sample_rate=link.sample_rate)] if len(own) else []
    flags += ["--report", tmp_path / "r.html", "--annotations", tmp_path / "marked", "--estimates", tmp_path / "e.npz"]
    before = path.read_bytes()
    result = rx(path, *flags, link_file=write_link(tmp_path, link))
    assert result.good and path.read_bytes() == before

    page = Page((tmp_path / "r.html").read_text())
    assert {"Spectrogram", "Offset, delay and SNR over time", "Constellations", "Channels"} <= set(page.images)
    assert all(source.startswith("data:image/png;base64,iVBOR") for source in page.images.values())
    assert f"{len(result.good)} good packets" in page.text

    marked = sigmf.sigmffile.fromfile(tmp_path / "marked.sigmf-meta")
    marked.validate()
    assert np.array_equal(marked.read_samples(), antennas[0])
    assert [mark["core:sample_start"] for mark in marked.get_annotations()] == sorted(
        p["sample"] for p in result.packets
    )

    with np.load(tmp_path / "e.npz") as estimates:
        links = [(n, link) for n, packet in enumerate(result.packets) for link in packet["links"]]
        assert list(estimates["packet"]) == [n for n, _ in links]
        assert estimates["offset_hz"] == pytest.approx([link["offset_hz"] for _, link in links], abs=1e-3)
        assert estimates["channel"].shape[:2] == (len(links), link.receive_antennas) and estimates["channel"].any()


@pytest.fixture
def hostile_report(rx, air, tmp_path):
    gains = np.array([[1, 0.5j], [-0.25, 1]])
    bursts = np.vstack([make_transmitter(air.link, k).burst(HOSTILE.encode() + b"\x1b[2J") for k in range(2)])
    samples = np.pad(gains @ bursts, ((0, 0), (999, 999)))
    encode(samples + noise(np.random.default_rng(0), *samples.shape) / 300).tofile(tmp_path / f"{HOSTILE}.cf32")
    rx(tmp_path / f"{HOSTILE}.cf32", "--report", tmp_path / "r.html", "--estimates", tmp_path / "e.npz")
    return tmp_path / "r.html", gains


def test_payloads_and_names_stay_text_and_the_saved_channel_is_the_true_one(hostile_report):
    path, gains = hostile_report
    page = Page(path.read_text())
    assert f"{HOSTILE}.cf32" in page.text and f"{HOSTILE}\\x1b[2J" in page.text
    assert not any(name == "script" or {"onerror", "href"} & set(fields) for name, fields in page.tags)
    channel = np.load(path.with_name("e.npz"))["channel"][..., 0].T
    assert channel / channel[0] == pytest.approx(gains / gains[0], abs=0.02)


@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_shows_the_report(hostile_report, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
    flags += " --disable-component-update --dump-dom" + " --no-sandbox" * (os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", hostile_report[0].as_uri()]
    page = Page(subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout)
    assert len(page.images) == 6 and f"{HOSTILE}.cf32" in page.text


def test_the_history_of_a_long_run_is_bounded_and_keeps_rare_failures():
    history, link = (
        History(),
        LinkEstimate(transmitter=0, offset_hz=0, delay_samples=0, snr_db=9, channel=np.ones((2, 1))),
    )
    for n in range(20000):
        history.add(Packet(sample=n, transmitter=0, sequence=n, payload=None if n == 12345 else b"x", links=(link,)))
    assert len(history.listed) == LISTED_PACKETS + 1 and history.listed[-1].sample == 12345
    samples = [point.sample for point in history.points[0]]
    assert 1000 < len(samples) <= 2048 and samples[-1] > 19900 and len(list(history.marks[0, False])) == 1


def test_a_terminal_gets_a_progress_bar_that_makes_way_for_text(monkeypatch):
    reader, writer = pty.openpty()
    with open(writer, "w") as terminal, open(reader, "rb", buffering=0) as screen:
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setattr("mimoblind_cli.console.progress._DELAY", 0)
        progress = Progress()
        progress.show(1, 4)
        progress.warn("careful")
        shown = b""
        while b"\n" not in shown:
            shown += screen.read(200)
    assert b"25%" in shown and shown.endswith(b"\r\x1b[Kwarning: careful\r\n")
