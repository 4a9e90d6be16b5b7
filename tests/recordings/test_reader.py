"""Real files, refusals, and properties of the stream."""

import contextlib
import io
import json
import struct
import subprocess
import sys
import tarfile
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError
from mimoblind.recordings import RecordingWarning, open_recording, tune
from mimoblind.recordings.joining import side_by_side
from mimoblind.recordings.recording import from_array, mark_gaps
from mimoblind.recordings.resampling import resample
from recordings.forms import FORMS, encode, write_sigmf
from support import ROOT, noise, real_data

RAW_TYPES = {"cf32": "cf32_le", "cs16": "ci16_le", "cs8": "ci8", "cu8": "cu8"}


def test_real_rtl_sdr_capture_holds_its_ads_b_message():
    magnitude = np.abs(open_recording(real_data("adsb-cu8/modes1.cu8")).read()[0])
    chips = magnitude[794 + 16 :][:224]
    assert len(magnitude) == 356868
    assert np.packbits(chips[::2] > chips[1::2]).tobytes().hex() == "8f4d2023587f345e35837e2218b2"


@pytest.mark.parametrize(
    ("name", "dtype", "scale", "length"),
    [
        ("gnss-gold/cttc_l1_4msps_4ms.cf32", "<f4", 1, 16000),
        ("ism-bursts/enocean.cf32", "<f4", 1, 49100),
        ("ism-bursts/homematic.cs16", "<i2", 32768, 117396),
        ("ism-bursts/esaver.cs8", "i1", 128, 299046),
    ],
)
def test_real_raw_captures(name, dtype, scale, length):
    samples = open_recording(real_data(name), warn=pytest.fail).read()
    assert samples.shape == (1, length)
    assert np.array_equal(samples[0].view(np.float32) * scale, np.fromfile(real_data(name), dtype))


def test_inspect_finds_the_dc_of_a_real_capture(command):
    (antenna,) = json.loads(command("inspect", real_data("ism-bursts/enocean.cf32"), "--json").out)["antennas"]
    assert antenna["dc"] == pytest.approx([0.010, -0.027], abs=0.002)


def test_real_sdr_sharp_wav():
    recording = open_recording(real_data("sdrsharp-hf/SDRSharp_20130919_004154Z_14053kHz_IQ.wav"))
    samples = recording.read()[0]
    assert (recording.sample_rate, recording.frequency, len(samples)) == (48000, 14053e3, 600000)
    assert list(samples[:2] * 32768) == [44 + 15j, 32 + 52j]
    assert np.abs(np.fft.fft(samples - samples.mean())).argmax() * 48000 / 600000 == pytest.approx(5600.9, abs=0.1)


def test_real_array_captures_are_chosen_by_name():
    path = real_data("renew-iris-8x2/captures.npz")
    with pytest.raises(InputError, match=r"--array one of: .*qpsk"):
        open_recording(path)
    for name, length in {"qpsk": 4166, "try2": 3846, "try3": 3846, "try4": 3846, "try5": 4006}.items():
        samples = open_recording(path, array=name).read()
        assert samples.shape == (8, length) and np.array_equal(samples, np.load(path)[name])


@pytest.mark.parametrize(
    ("name", "format", "first"),
    [
        ("sigmf-logo/sigmf_logo.sigmf-meta", "cs16", np.array([-1, 2, -2, 2 + 1j]) / 32768),
        ("sigmf-small/sample.sigmf-data", "cf32", [1j, 2 + 3j, 4 + 5j, 6 + 7j]),
    ],
)
def test_real_valued_sigmf_is_refused_until_the_format_pairs_it(name, format, first):
    with pytest.raises(InputError, match=f"real-valued.*--format {format}"):
        open_recording(real_data(name))
    recording = open_recording(real_data(name), format=format, warn=pytest.fail)
    assert np.array_equal(recording.read()[0, :4], first)
    assert [check() for check in recording.checks] == [None, None]  # the schema and the SHA-512


def test_real_files_that_hold_no_samples_are_refused():
    lonely = [path for path in real_data("sigmf-small").glob("*.sigmf-meta") if path.stem != "sample"]
    assert len(lonely) == 8
    for path in lonely:
        with pytest.raises(InputError, match=f"data file {path.stem}.sigmf-data is missing"):
            open_recording(path)
    for name in ("atheros_3x2", "intel5300_3x2"):
        with pytest.raises(InputError, match="not a recording"):
            open_recording(real_data(f"wifi-csi/{name}.npz"))


@pytest.mark.parametrize(("true", "named"), [(a, b) for a in RAW_TYPES for b in RAW_TYPES if a != b])
def test_a_wrong_extension_is_refused_with_the_right_format(true, named, air, tmp_path):
    encode(air.samples[0], RAW_TYPES[true]).tofile(tmp_path / f"x.{named}")
    with pytest.raises(InputError, match=f"implausible as {named}.*--format {true}"):
        open_recording(tmp_path / f"x.{named}")
    assert open_recording(tmp_path / f"x.{named}", format=true, warn=pytest.fail).length == air.samples.shape[1]


@pytest.mark.parametrize("format", RAW_TYPES)
def test_a_right_extension_is_never_doubted(format, air, tmp_path):
    random = np.random.default_rng(0)
    bursts = np.where(np.arange(20000) % 5000 < 2000, air.samples[0, 7000:27000], 0)
    square = np.repeat(np.sign(random.standard_normal(10000)).view(complex), 4)
    tone, hiss = np.exp(0.01j * np.arange(20000)), noise(random, 20000)
    for signal in (air.samples[0, :20000], bursts, bursts.real + hiss / 300, square, tone, hiss, hiss / 9 + 0.5):
        for level in (0, *np.geomspace(1e-4, 300, 22), 0.5):
            encode(signal * level, RAW_TYPES[format]).tofile(tmp_path / f"x.{format}")
            assert open_recording(tmp_path / f"x.{format}", warn=pytest.fail).length == 20000


def test_a_lone_raw_file_is_interleaved_unless_it_is_clearly_one_antenna(air, tmp_path):
    path = tmp_path / "x.cf32"
    encode(air.samples[0]).tofile(path)
    with pytest.raises(InputError, match=r"1 antenna.*one file per antenna.*--interleaved 2"):
        open_recording(path, channels=2)
    assert open_recording(path, channels=2, interleaved=2).channels == 2
    for other in (air.samples[1], air.samples[0], np.roll(air.samples[0], -1), 0 * air.samples[0]):
        encode([air.samples[0], other]).tofile(path)
        with pytest.warns(RecordingWarning, match="2 interleaved antennas"):
            assert np.array_equal(open_recording(path, channels=2).read()[1], other)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory, air):
    folder, samples = tmp_path_factory.mktemp("faulty"), air.samples[:, :12000]
    write_sigmf(folder / "good", samples)
    write_sigmf(folder / "slow", samples, sample_rate=10)
    write_sigmf(folder / "lonely", samples).unlink()
    write_sigmf(folder / "outside", samples, dataset="../good.sigmf-data")
    write_sigmf(folder / "wide", samples, num_channels=10**9)
    write_sigmf(folder / "odd", samples, "cf16_le")
    (folder / "broken.sigmf-meta").write_text('{"global": {,}}')
    (folder / "broken.sigmf").write_bytes(b"not an archive")
    (folder / "empty.cf32").touch()
    (folder / "new.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400))
    encode(samples[0], "ci16_le").tofile(folder / "capture.dat")
    scipy.io.wavfile.write(folder / "mono.wav", 8000, samples[0].real.copy())
    scipy.io.savemat(folder / "real.mat", {"x": samples.real})
    np.save(folder / "real.npy", samples.real)
    np.save(folder / "pickle.npy", np.array([{}, {}]))
    return folder


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("capture.dat", "--format cf32.*looks like cs16"),
        ("capture.dat --format cs12", "'cs12' is not known"),
        ("good good", "4 channels, but 2 are needed.*--select"),
        ("good --select 0", "1 channels, but 2 are needed.*one file per antenna"),
        ("good --select 0,2", "count from 0"),
        ("good slow --select 0,2", "different sample rates"),
        ("slow", "cannot be resampled.*--sample-rate"),
        ("good --sample-rate nan", "sample rate of nan"),
        ("good --shift 6e5", "beyond the recording's band"),
        ("good --start 5", "holds no sample"),
        ("good --start 0.002 --stop 0.001", "no time range"),
        ("good --interleaved 0", "--interleaved 0"),
        ("good --report good.sigmf-data --force", "both an input and the output"),
        ("good --annotations good --force", "both an input and the output"),
        ("good --estimates real.npy", "exists.*--force"),
        ("good --report out -o out", "same name"),
        ("absent.cf32", "absent.cf32 is missing"),
        (".", "is a folder"),
        ("lonely.sigmf-data", "no .sigmf-meta file.*--format"),
        ("outside", "only a file in the same folder"),
        ("wide", "core:num_channels"),
        ("odd", "core:datatype"),
        ("broken.sigmf-meta", "not valid JSON.*line 1"),
        ("broken.sigmf", "not an archive"),
        ("empty.cf32", "is empty"),
        ("new.mat", "save -v7"),
        ("mono.wav", "real-valued"),
        ("real.mat", "real-valued"),
        ("real.npy", "real-valued.*--format cf32"),
        ("pickle.npy", "object items"),
    ],
)
def test_a_refusal_names_the_cause_and_the_remedy(words, message, faulty, rx, monkeypatch):
    monkeypatch.chdir(faulty)
    with pytest.raises(InputError, match=message):
        rx(*words.split())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_metadata_reads_the_same_however_an_editor_saved_it(encoding, air, tmp_path):
    path = write_sigmf(tmp_path / "x", air.samples[:, :100], "ci16_le", description="CAFE", num_channels=2.0)
    expected = open_recording(path).read()
    text = path.read_text().upper().replace("1000000.0", "1e6").replace("\n", "\r\n").replace("CAFE", "Café")
    path.write_bytes(text.encode(encoding))
    assert open_recording(path).sample_rate == 1e6 and np.array_equal(open_recording(path).read(), expected)


def test_an_archive_is_read_without_touching_the_paths_that_it_names(air, tmp_path):
    meta = write_sigmf(tmp_path / "x", air.samples)
    (tmp_path / "inner").mkdir()
    path = tmp_path / "inner" / "x.sigmf"
    with tarfile.open(path, "w") as archive:
        for file in (meta, meta.with_suffix(".sigmf-data")):
            member = tarfile.TarInfo(f"../escaped{file.suffix}")
            member.size = file.stat().st_size
            archive.addfile(member, io.BytesIO(file.read_bytes()))
        link = tarfile.TarInfo("other.sigmf-meta")
        link.type, link.linkname = tarfile.SYMTYPE, str(meta)
        archive.addfile(link)
    before = set(tmp_path.rglob("*"))
    assert np.array_equal(open_recording(path).read(), air.samples) and set(tmp_path.rglob("*")) == before


def test_mutated_files_of_every_form_are_read_or_refused():
    command = [sys.executable, "-m", "recordings.fuzz", "80"]
    result = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, timeout=380)
    assert result.returncode == 0, result.stderr
    counts = json.loads(result.stdout.splitlines()[-1])
    assert "failed" not in counts and min(counts["read"], counts["refused"]) > 300, result.stdout


@pytest.mark.parametrize("form", ["SigMF ci16_le", "SigMF collection, gzip", "npz", "mat, compressed columns"])
def test_a_longer_recording_takes_no_more_memory(form, tmp_path):
    peaks = []
    for length in (200_000, 2_000_000):
        (folder := tmp_path / str(length)).mkdir()
        path, *_ = FORMS[form](folder, np.full((2, length), 0.25 + 0.5j, np.complex64))
        tracemalloc.start()
        recording = open_recording(path, array="rx" if form == "npz" else None)
        assert sum(piece.samples.shape[1] for piece in recording.pieces()) == length
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


@given(st.floats(0.05, 30), st.lists(st.integers(0, 6000), max_size=5))
def test_resampling_matches_the_exact_tone_however_the_stream_is_cut(step, cuts):
    cycles = 0.4 / max(step, 1)
    tone = np.exp(2j * np.pi * cycles * np.arange(6000)).astype(np.complex64)[None]
    output = np.hstack(list(resample(np.hsplit(tone, sorted(cuts)), 1, step)))[0]
    assert len(output) == np.ceil(6000 / step) and np.array_equal(output, np.hstack(list(resample([tone], 1, step)))[0])
    edge = int(22 * max(1 / step, 1))
    assert np.abs(output - np.exp(2j * np.pi * cycles * step * np.arange(len(output))))[edge:-edge].max() < 3e-4


def test_resampling_rejects_what_would_alias():
    tone = np.exp(2j * np.pi * 0.58 / 2.4 * np.arange(9000)).astype(np.complex64)[None]
    assert np.abs(tune(from_array(tone, 2.4e6), resample_to=1e6).read()[0, 30:-30]).max() < 10 ** (-75 / 20)


@given(st.lists(st.sets(st.integers(1, 58), max_size=20), min_size=2, max_size=3), st.integers(0, 10))
def test_files_that_lost_different_samples_stay_aligned(losses, first):
    def part(lost):
        clock = np.array([n for n in range(60) if n not in lost])
        gaps = tuple((int(n) + 1, int(step) - 1) for n, step in enumerate(np.diff(clock)) if step > 1)
        samples = clock.astype(np.complex64)[None]
        whole = from_array(samples, 1.0)
        return replace(whole, gaps=gaps, pieces=lambda first=0: mark_gaps([samples[:, first:]], gaps, first))

    parts = [part(lost) for lost in losses]
    joined = side_by_side(parts, pytest.fail)
    common = np.array([n for n in range(60) if not any(n in lost for lost in losses)])
    assert joined.length == len(common) and (joined.read() == common).all()
    clock = common[min(first, len(common) - 1)]
    for piece in joined.pieces(first):
        assert piece.samples[0, 0] == clock + piece.lost
        clock += piece.lost + piece.samples.shape[1]


@pytest.mark.parametrize("header", ["RF64", "extensible", "unfinished"])
def test_wav_headers_that_recorders_write(header, air, tmp_path):
    data = encode(air.samples[0, :500], "ci16_le").tobytes()
    description = struct.pack("<HHIIHH", 0xFFFE if header == "extensible" else 1, 2, 48000, 192000, 4, 16)
    description += struct.pack("<HHIH14x", 22, 16, 3, 1) if header == "extensible" else b""
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data), 500, 0) if header == "RF64" else b""
    stated = {"RF64": 0xFFFFFFFF, "extensible": len(data), "unfinished": 0}[header]
    chunks = sizes + b"fmt " + struct.pack("<I", len(description)) + description + b"auxi\x03\0\0\0abc\0"
    chunks += b"data" + struct.pack("<I", stated) + data + (b"LIST\0\0\0\0" if stated else b"")
    (tmp_path / "x.wav").write_bytes((b"RF64" if sizes else b"RIFF") + bytes(4) + b"WAVE" + chunks)
    samples = open_recording(tmp_path / "x.wav", warn=pytest.fail).read()
    assert np.array_equal(samples[0].view(np.float32) * 32768, np.frombuffer(data, "<i2"))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("format", RAW_TYPES)
def test_tiny_and_senseless_raw_files_are_described_or_refused(format, rx, command, tmp_path):
    random, path = np.random.default_rng(0), tmp_path / f"x.{format}"
    for size in (1, 7, 16, 33, 5000):
        for content in (bytes(size), b"\xff" * size, random.bytes(size)):
            path.write_bytes(content)
            with contextlib.suppress(InputError):
                assert "Length" in command("inspect", path).out
                assert not rx(path).packets
