"""Time, rate and frequency are as the metadata says, or the reader says that they are not."""

import json
import re
from fractions import Fraction

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import mimoblind as ours
from gnuradio.mimoblind.metadata.time_tags import time_value
from hypothesis import given
from hypothesis import strategies as st

from flowgraphs import run_chain, sources, tag
from mimoblind import InputError
from mimoblind.recordings import RecordingWriter, open_recording
from recordings.forms import meta_sink, opened, write_sigmf


def counted(clock):
    """Samples that hold their own number on the radio's clock."""
    return np.asarray(clock, np.complex64)[None]


def stretches(clock):
    """Return (position, number on the clock) wherever a stretch without gaps begins."""
    return [(n, int(clock[n])) for n in range(len(clock)) if not n or clock[n] != clock[n - 1] + 1]


def stamped(folder, clock, told_by):
    folder.mkdir()
    if told_by == "rx_time":
        tags = [tag(n, "rx_time", time_value(0.999 + at / 1e6, 1_800_000_000)) for n, at in stretches(clock)]
        tags += [tag(n, "burst", pmt.from_long(n)) for n in range(3, len(clock), 7)]
        return meta_sink(folder, counted(clock), False, sorted(tags, key=lambda each: each.offset), segment=5)[0]
    if told_by == "our sink":  # whose dates come from the computer's clock, and differ from sink to sink
        tags = [tag(n, "rx_time", time_value(3 + at / 1e6)) for n, at in stretches(clock)]
        run_chain(sources(counted(clock), tags), ours.sigmf_sink(folder / "x", 1e6))
        return folder / "x"
    value = (lambda at: at + 50) if told_by == "global_index" else (lambda at: f"2026-03-01T12:00:00.{at:06}000Z")
    captures = [{"core:sample_start": n, f"core:{told_by}": value(at)} for n, at in stretches(clock)]
    return write_sigmf(folder / "x", counted(clock), captures=captures)


@pytest.mark.parametrize("told_by", ["rx_time", "our sink", "global_index", "datetime"])
@pytest.mark.parametrize("seed", range(3))
def test_antennas_are_aligned_wherever_any_starts_late_or_loses_samples(told_by, seed, tmp_path):
    random, clocks = np.random.default_rng(seed), []
    for _ in range(3):
        kept = np.arange(200) >= random.integers(20) * (seed > 0)
        for at in (60, random.integers(90, 170)):  # the first overflow is common, but not its length
            kept[at : at + random.integers(3, 20)] = False
        clocks.append(np.flatnonzero(kept))
    recording, said = opened([stamped(tmp_path / str(k), clock, told_by) for k, clock in enumerate(clocks)])
    common = sorted(set.intersection(*map(set, clocks)))
    assert np.array_equal(recording.read(), np.tile(common, (3, 1)))
    assert [position for position, _ in recording.gaps] == [n for n, _ in stretches(common)[1:]]
    assert ("are aligned" in said) == (seed > 0) and "steps back" not in said


def dated(folder, *times):
    captures = [[{"core:sample_start": 0, "core:datetime": f"2026-03-01T12:00:{time}Z"}] for time in times]
    clocks = np.arange(9000), np.arange(2000, 9000)
    return [write_sigmf(folder / f"a{k}", counted(clocks[k]), captures=captures[k]) for k in range(2)]


@pytest.mark.parametrize("times", [("00.000", "00.002"), ("00.000000000", "00.002000317")])
def test_a_computers_clock_moves_no_sample_but_its_advice_does(times, tmp_path):
    recording, said = opened(dated(tmp_path, *times))
    assert recording.read()[:, 0].tolist() == [0, 2000]
    skip = list(map(int, re.search(r"--skip ([\d,]+)", said)[1].split(",")))
    assert open_recording(dated(tmp_path, *times), skip=skip, warn=pytest.fail).read()[:, 0].tolist() == [2000, 2000]


def test_stamps_can_be_overruled_and_those_of_other_captures_are_reported(tmp_path):
    paths = dated(tmp_path, "00", "00.002000")
    assert opened(paths)[0].read()[:, 0].tolist() == [2000, 2000]
    assert opened(paths, skip=[0])[0].read()[:, 0].tolist() == [0, 2000]
    assert opened(paths[0], skip=[7])[0].read()[0, 0] == 7
    for skip in ([1, 2, 3], [-1], [9000]):
        with pytest.raises(InputError, match="--skip"):
            opened(paths, skip=skip)
    assert "share no instant" in opened(dated(tmp_path, "00.000000", "30.000000"))[1]


@pytest.mark.parametrize("detached", [False, True])
def test_ordinary_tags_in_a_file_meta_sink_are_no_gaps(detached, air, rx, tmp_path):
    values = [pmt.from_long(1), pmt.from_complex(1j), pmt.init_c32vector(2, [1, 1j]), pmt.to_pmt({"a": [1, "b"]})]
    tags = [tag(n, f"key{n % 4}", values[n % 4]) for n in range(0, air.samples.shape[1], 1001)]
    tags.insert(9, tag(8500, "rx_freq", pmt.from_double(915e6 + 10)))
    (path,) = meta_sink(tmp_path, air.samples, detached, tags, segment=700)
    result = rx(path)
    assert (
        result.payloads == air.payloads and "gap" not in result.said and "915.00001 MHz from sample 8500" in result.said
    )


def test_a_true_rate_takes_away_the_gaps_that_a_wrong_one_shows(tmp_path):
    tags = [tag(0, "rx_rate", pmt.from_double(4e6))] + [tag(n, "rx_time", time_value(2 + n / 1e6)) for n in (0, 900)]
    (path,) = meta_sink(tmp_path, counted(range(2000)), False, tags, segment=400)
    assert opened(path)[0].gaps and not opened(path, sample_rate=1e6)[0].gaps


@given(st.lists(st.tuples(st.integers(1, 2999), st.integers(-400, 400)), max_size=4, unique_by=lambda pair: pair[0]))
def test_retuned_captures_and_files_come_out_at_the_first_frequency(tmp_path_factory, retunes):
    folder, paths, tone = tmp_path_factory.mktemp("retuned"), [], np.exp(0.1j * np.arange(3000))
    for k, first in enumerate((0, 25)):
        tunings, cycles = [(0, first), *sorted(retunes)], np.zeros(3000)
        for at, kilohertz in tunings:
            cycles[at:] = kilohertz / 1000
        samples = tone * np.exp(-2j * np.pi * (np.cumsum(cycles) - cycles))
        captures = [{"core:sample_start": at, "core:frequency": 868e6 + 1e3 * kilohertz} for at, kilohertz in tunings]
        paths.append(write_sigmf(folder / f"a{k}", samples[None], captures=captures))
    recording, said = opened(paths)
    assert np.abs(recording.read() - tone).max() < 1e-4 and recording.frequency == 868e6
    assert np.abs(np.hstack([piece.samples for piece in recording.pieces(1234)]) - tone[1234:]).max() < 1e-4
    assert "a1.sigmf-data is tuned to 868.025 MHz" in said
    assert np.allclose(opened(paths, keep_tuning=True)[0].read()[1], samples, atol=1e-6)


@pytest.mark.parametrize(
    ("second", "warning"),
    [
        ({"frequency": 433e6}, "433 MHz from sample 500.*outside its band"),
        ({"global_index": 400}, "steps back at sample 500"),
        ({"global_index": 500, "datetime": "2026-03-01T12:00:01.000000Z"}, "datetime disagrees"),
        ({"datetime": "noon"}, "not an ISO 8601 time"),
    ],
)
def test_captures_that_disagree_are_reported(second, warning, tmp_path):
    captures = [{"sample_start": 0, "frequency": 868e6, "datetime": "2026-03-01T12:00:00.000000Z"}]
    captures = [{f"core:{key}": value for key, value in c.items()} for c in (*captures, {"sample_start": 500} | second)]
    recording, said = opened(write_sigmf(tmp_path / "x", counted(range(900)), captures=captures))
    assert re.search(warning, said) and np.array_equal(recording.read(), counted(range(900)))


def test_time_stamps_without_a_rate_ask_for_it(tmp_path):
    captures = [{"core:sample_start": 9 * n, "core:datetime": f"2026-03-01T12:00:0{n}.000000Z"} for n in range(2)]
    path = write_sigmf(tmp_path / "x", counted(range(20)), captures=captures, sample_rate=None)
    assert "Give --sample-rate" in opened(path)[1] and opened(path, sample_rate=100)[0].gaps == ((9, 91),)


@pytest.mark.parametrize("form", ["SigMF", "File Meta Sink"])
def test_a_change_of_rate_is_refused_with_flags_that_read_each_part(form, tmp_path):
    captures = [{"core:sample_start": 0}, {"core:sample_start": 600, "core:sample_rate": 2e6}]
    path = write_sigmf(tmp_path / "x", counted(range(900)), captures=captures)
    if form != "SigMF":
        (path,) = meta_sink(tmp_path, counted(range(900)), False, [tag(600, "rx_rate", pmt.from_double(2e6))])
    with pytest.raises(InputError, match="from 1000000 to 2000000 at sample 600") as refusal:
        open_recording(path)
    advice = re.findall(r"--sample-rate (\d+) --(stop|start) (\d+\.\d+)", str(refusal.value))
    parts = [opened(path, sample_rate=float(rate), **{end: float(at)})[0].read() for rate, end, at in advice]
    assert np.array_equal(parts[0], counted(range(600))) and np.array_equal(parts[1], counted(range(600, 900)))


def test_a_recording_of_another_link_says_so_even_if_it_decodes_or_has_other_antennas(air, rx, tmp_path):
    def recorded(name, link, samples):
        with RecordingWriter(tmp_path / name, 1e6, len(samples), link=link) as writer:
            writer.write(samples[:, :20000])
        return tmp_path / name

    result = rx(recorded("a", air.link.replace(packet_size=200, max_frequency_offset=5e3), air.samples))
    assert result.good and "another link, which has packet_size = 200. " in result.said
    with pytest.raises(InputError, match=r"1 channels.*cooperative link.*--print-link"):
        rx(recorded("b", air.link.replace(receive_antennas=1), air.samples[:1]))
    other = recorded("c", air.link.replace(fec="none"), air.samples[:1])
    assert "another link than" in opened([tmp_path / "b", other])[1]


@pytest.mark.parametrize(("tagged", "stored"), [(1e6 + 0.5, 1e6 + 0.5), (4e6, 1e6)])
def test_the_sink_stores_a_radios_true_rate_but_not_that_from_before_a_decimator(tagged, stored, tmp_path, capfd):
    tags = [tag(0, "rx_rate", pmt.from_double(tagged)), tag(40, "rx_freq", pmt.from_double(2e9))]
    run_chain(sources(counted(range(99)), tags), ours.sigmf_sink(tmp_path / "x", 1e6, frequency=1e9))
    recording, _ = opened(tmp_path / "x")
    assert (recording.sample_rate, recording.retunes) == (stored, ((40, 2e9),))
    assert ("rx_rate tag says 4000000" in capfd.readouterr().err) == (tagged != stored)


def test_the_sink_goes_on_when_its_flowgraph_is_started_again(tmp_path):
    source, sink = blocks.vector_source_c(list(range(50))), ours.sigmf_sink(tmp_path / "x", 1e6)
    graph = gr.top_block()
    graph.connect(source, sink)
    for _ in range(2):
        source.rewind()
        graph.run()
    assert sink.error is None and open_recording(tmp_path / "x").read()[0].tolist() == 2 * list(range(50))


def test_a_radios_time_is_stored_exactly_and_validly(tmp_path):
    with RecordingWriter(tmp_path / "x", 1e6) as writer:
        writer.begin_capture(radio_time=1_800_000_000 + Fraction(1, 10**9))
        writer.write(counted([1]))
    recording = open_recording(tmp_path / "x", warn=pytest.fail)
    assert recording.stamps["radio"].seconds == 1_800_000_000 + Fraction(1, 10**9) and not recording.checks[0]()
    assert json.loads(writer.meta_path.read_text())["global"]["core:extensions"][0]["name"] == "mimoblind"
