"""One signal gives the same packets however it was saved, tuned or damaged."""

import json
import subprocess
import sys

import numpy as np
import pmt
import pytest
import scipy.signal
import sigmf
from gnuradio import mimoblind as blocks
from gnuradio.mimoblind.metadata.time_tags import read_time, time_value

from flowgraphs import run_chain, tag
from mimoblind import InputError, make_link
from mimoblind.recordings import RecordingWriter, open_recording
from mimoblind.studies.trials import Traffic
from recordings.forms import FORMS, SIGMF_TYPES, encode, meta_sink, raw_files, write_sigmf
from support import receive, write_link


def starts(packets):
    return [packet["sample"] + packet["links"][0]["delay_samples"] for packet in packets]


@pytest.fixture(scope="module")
def true_starts(air):
    return np.array(starts([packet.to_dict() for packet in receive(air.link, air.samples)]))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_packets(form, air, rx, true_starts, tmp_path):
    result = rx(*FORMS[form](tmp_path, air.samples))
    assert result.payloads == air.payloads and len(result.packets) == 6
    assert starts(result.packets) == pytest.approx(true_starts, abs=0.05)
    assert ("warning" in result.said) == ("raw interleaved" in form)


@pytest.mark.parametrize("form", [form for form in FORMS if "raw" not in form])
def test_every_form_keeps_the_samples_and_the_order_of_antennas(form, air, tmp_path):
    words = FORMS[form](tmp_path, air.samples)
    recording = open_recording(words[0], array="rx") if "--array" in words else open_recording(words)
    assert recording.sample_rate == (None if "npy" in form else 1e6) and not recording.gaps
    assert np.abs(recording.read() - air.samples).max() <= max(recording.quantum, 2e-7)
    later = np.hstack([piece.samples for piece in recording.pieces(66000)])
    assert np.array_equal(later, recording.read()[:, 66000:])


@pytest.mark.parametrize("datatype", SIGMF_TYPES)
def test_samples_equal_those_of_the_sigmf_library(datatype, air, tmp_path):
    path = write_sigmf(tmp_path / "x", air.samples[:, :999], datatype)
    assert np.abs(open_recording(path).read().T - sigmf.sigmffile.fromfile(path).read_samples()).max() < 2e-7


def test_standard_input_is_decoded_while_the_pipe_is_still_open(air):
    command = [sys.executable, "-m", "mimoblind_cli", "rx", air.link_file, "-", "--format", "cs16", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        data = encode(air.samples, "ci16_le").tobytes()
        process.stdin.write(data[:-1001])
        process.stdin.flush()
        lines = [process.stdout.readline() for _ in range(4)]
        process.stdin.write(data[-1001:-2])
        process.stdin.close()
        lines += process.stdout.readlines()
        assert b"cut off" in process.stderr.read()
    assert process.returncode == 0 and [json.loads(line)["payload"] for line in lines] == air.payloads


@pytest.mark.parametrize(("up", "down"), [(2, 1), (256, 125), (12, 5), (1, 2)])
def test_another_rate_is_resampled_and_times_count_the_files_samples(up, down, air, rx, true_starts, tmp_path):
    samples = scipy.signal.resample_poly(air.samples, up, down, axis=1)
    result = rx(write_sigmf(tmp_path / "x", samples, sample_rate=1e6 * up / down))
    assert result.payloads == air.payloads
    assert starts(result.good) == pytest.approx(true_starts * up / down, abs=0.2)


def test_shift_swap_choice_of_channels_and_time_range_together(air, rx, true_starts, tmp_path):
    fast = scipy.signal.resample_poly(air.samples, 2, 1, axis=1)
    fast = fast * np.exp(2j * np.pi * 0.2 * np.arange(fast.shape[1]))
    stored = np.vstack([fast[:1], 0 * fast[:1], fast[1:]])
    encode(stored.imag + 1j * stored.real).tofile(tmp_path / "x.cf32")
    begin, end = (true_starts[[2, 5]] - 500) / 1e6
    flags = f"--interleaved 3 --select 0,2 --sample-rate 2e6 --swap-iq --shift=-400e3 --start {begin} --stop {end}"
    result = rx(tmp_path / "x.cf32", *flags.split())
    assert result.payloads == air.payloads[2:5]
    assert starts(result.good) == pytest.approx(2 * true_starts[2:5], abs=0.2)
    assert [link["offset_hz"] for link in result.good[0]["links"]] == pytest.approx([1500, -2500], abs=50)


@pytest.mark.parametrize("scale", [1e-25, 1e-6, 32768, 1e25])
def test_any_scale_decodes_alike(scale, air, rx, tmp_path):
    result = rx(*raw_files(tmp_path, air.samples * scale, "cf32", "cf32_le"))
    assert result.payloads == air.payloads and "warning" not in result.said


def test_damage_loses_only_what_it_touches(air, rx, true_starts, tmp_path):
    samples = air.samples.copy()
    samples[0, [5, 70000]], samples[1, 100:200] = np.nan, np.inf
    paths = raw_files(tmp_path, samples, "cf32", "cf32_le")
    paths[1].write_bytes(paths[1].read_bytes()[: 8 * int(true_starts[5] + 300) + 3])
    result = rx(*paths)
    assert result.payloads == air.payloads[:5]
    for warning in ("cut off", "differ in length", "rx1.cf32 ends first", "100 samples that are NaN"):
        assert warning in result.said


@pytest.mark.parametrize("told_by", ["global_index", "datetime", "rx_time"])
def test_a_gap_drops_only_the_burst_that_it_breaks(told_by, air, rx, true_starts, tmp_path):
    at = int(true_starts[2]) + 1500
    samples = np.delete(air.samples, slice(at, at + 2000), axis=1)
    if told_by == "rx_time":
        times = [tag(0, "rx_time", time_value(0.25, 1700000000))]
        times += [tag(at, "rx_time", time_value(0.25 + (at + 2000) / 1e6, 1700000000))]
        (path,) = meta_sink(tmp_path, samples, False, times)
    else:
        values = (
            [7, at + 2007] if told_by == "global_index" else [f"2025-01-01T00:00:00.{n:06}Z" for n in (0, at + 2000)]
        )
        captures = [{"core:sample_start": n, f"core:{told_by}": v} for n, v in zip((0, at), values, strict=True)]
        path = write_sigmf(tmp_path / "x", samples, captures=captures)
    assert open_recording(path).gaps == ((at, 2000),)
    result = rx(path)
    assert result.payloads == air.payloads[:2] + air.payloads[3:] and len(result.packets) == 5
    assert starts(result.good)[2:] == pytest.approx(true_starts[3:] - 2000, abs=0.05)


@pytest.mark.parametrize("later", ["00:00:00.010Z", "01:00:00.010+01:00", "01:30:00.010+0130"])
def test_a_coarse_time_stamp_is_no_gap(later, air, tmp_path):
    times = {0: "2025-01-01T00:00:00.000Z", 10400: f"2025-01-01T{later}"}
    captures = [{"core:sample_start": start, "core:datetime": time} for start, time in times.items()]
    assert open_recording(write_sigmf(tmp_path / "x", air.samples, captures=captures), warn=pytest.fail).gaps == ()


def test_a_file_meta_sink_that_was_killed_is_read_to_its_end(air, tmp_path):
    (path,) = meta_sink(tmp_path, air.samples[:, :10000], False)
    data = path.read_bytes()
    count = pmt.serialize_str(pmt.from_uint64(3000 * 16))
    assert data.count(count) == 1
    path.write_bytes(data.replace(count, pmt.serialize_str(pmt.from_uint64(0))))
    recording = open_recording(path)
    assert np.array_equal(recording.read(), air.samples[:, :10000]) and recording.frequency == 915e6


def test_the_source_block_reads_tunes_and_tags(air, tmp_path):
    with RecordingWriter(tmp_path / "x", 2e6, 2, frequency=915e6) as writer:
        writer.write(np.ones((2, 3000), np.complex64))
        writer.begin_capture(global_index=5000)
        writer.annotate(4000, 100)
        writer.write(np.ones((2, 3000), np.complex64))
    output, tags, _ = run_chain([blocks.sigmf_source(tmp_path / "x", 1, select=[1], swap_iq=True, resample_to=1e6)])
    assert output.shape == (1, 3000) and output[0, 50:-50] == pytest.approx(1j, abs=1e-4)
    found = {(str(tag.key), tag.offset): tag.value for tag in tags}
    assert read_time(found["rx_time", 1500]) == pytest.approx((0, 0.0025))
    assert (pmt.to_long(found["packet_len", 2000]), pmt.to_double(found["rx_freq", 0])) == (50, 915e6)


def test_our_recordings_carry_their_link_and_pass_the_validator(air, command, tmp_path):
    with RecordingWriter(tmp_path / "x", 1e6, 2, link=air.link) as writer:
        writer.write(air.samples)
    sigmf.sigmffile.fromfile(writer.meta_path).validate()
    assert command("inspect", writer.meta_path, "--print-link").out == air.link.to_toml()


def test_what_a_duplex_node_sent_stays_aligned_through_a_gap_a_time_range_and_resampling(rx, tmp_path):
    link = make_link("duplex")
    link_file, samples = write_link(tmp_path, link), Traffic(link, 6, gap=3000, snr=25, seed=2).samples()
    starts = [packet.sample for packet in receive(link, samples)]
    fast = scipy.signal.resample(samples[:1], 2 * samples.shape[1], axis=1)
    first, second = 2 * starts[1] - 3000, 2 * starts[4] - 3000
    indices = {0: 0, first: first + 800, second - 800: second + 600}
    captures = [{"core:sample_start": start, "core:global_index": index} for start, index in indices.items()]
    fast = np.delete(fast, np.r_[first : first + 800, second : second + 600], axis=1)
    path = write_sigmf(tmp_path / "x", fast, captures=captures, sample_rate=2e6)
    own = raw_files(tmp_path, samples[1:], "cf32", "cf32_le")
    result = rx(path, "--own", *own, "--start", (starts[2] - 1500) / 1e6, link_file=link_file)
    assert [packet["sequence"] for packet in result.good] == [2, 3, 4, 5]

    with RecordingWriter(tmp_path / "both", 1e6, 2, link=link) as writer:
        writer.write(samples)
    assert len(rx(tmp_path / "both", link_file=link_file).good) == 6
    with pytest.raises(InputError, match="--own RECORDING"):
        rx(path, link_file=link_file)
