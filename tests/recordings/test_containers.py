"""What recorders and people write is read whole, or the reader says what it left out."""

import re
import struct
import tarfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from mimoblind import InputError
from mimoblind.recordings import open_recording
from recordings.forms import encode, meta_sink, opened, sdriq, sigmf_collection, write_sigmf

SAMPLES = (np.random.default_rng(0).integers(-99, 99, (2, 600)) / 128).view(complex).astype(np.complex64)
PCM = encode(SAMPLES[0], "ci16_le").tobytes()
MATLAB_FILES = Path(scipy.io.matlab.__file__).with_name("tests") / "data"


def chunk(name, content, size=None):
    return name + struct.pack("<I", len(content) if size is None else size) + content


def riff(*chunks, frame=4, bits=16):
    description = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 48000, 48000 * frame, frame, bits))
    return chunk(b"RIFF", b"WAVE" + description + b"".join(chunks))


def auxi(frequency, following=b""):
    return chunk(b"auxi", struct.pack("<8H16xI32x96s", 2026, 3, 0, 1, 12, 0, 0, 0, frequency, following))


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (riff(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", PCM[n : n + 200]) for n in range(0, 1200, 200))), ""),
        (riff(chunk(b"data", PCM), chunk(b"LIST", b"INFO"), chunk(b"id3 ", b"ID3\0")), ""),
        (riff(chunk(b"data", encode(SAMPLES[0], "ci32_le").tobytes()), frame=8, bits=24), ""),
        (riff(chunk(b"data", PCM, size=400)), "800 bytes longer than its header says"),
        (2 * riff(chunk(b"data", PCM)), "another WAV file appended"),
        (riff(auxi(1, b"second.wav"), chunk(b"data", PCM)), "continued in second.wav"),
    ],
    ids=["KiwiSDR", "tagged", "24 bits in 32", "stale length", "joined", "split"],
)
def test_wav_files_are_read_to_their_end(content, warning, tmp_path):
    (tmp_path / "x.wav").write_bytes(content)
    recording, said = opened(tmp_path / "x.wav")
    assert np.array_equal(recording.read(), SAMPLES[:1]) and warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    ("name", "stored", "used", "warns"),
    [
        ("x", 868_000_100, 868_000_100, False),
        ("x_5800000kHz", 5_800_000_000 % 2**32, 5.8e9, False),
        ("x_7kHz", 1, 7e3, True),
    ],
)
def test_the_frequency_of_a_wav_file(name, stored, used, warns, tmp_path):
    (tmp_path / f"{name}.wav").write_bytes(riff(auxi(stored), chunk(b"data", PCM)))
    recording, said = opened(tmp_path / f"{name}.wav")
    assert (recording.frequency, bool(said)) == (used, warns)


def test_sdriq_gives_its_frequency_and_time_and_a_damaged_header_a_format_that_works(tmp_path):
    paths = sdriq(tmp_path, SAMPLES, 24, start=1_800_000_000_250)
    recording = open_recording(paths[0])
    assert (recording.frequency, recording.stamps["utc"].seconds) == (868e6, 1_800_000_000.25)
    assert open_recording(sdriq(tmp_path, SAMPLES, 24, start=1_600_000_000)[0]).stamps["utc"].seconds == 1_600_000_000
    paths[0].write_bytes(b"?" + paths[0].read_bytes()[1:])
    with pytest.raises(InputError, match="--format cs32"):
        open_recording(paths[0])
    assert np.array_equal(open_recording(paths[0], format="cs32").read()[0, 4:] * 256, SAMPLES[0])


def two_arrays_in_one_npy(folder):
    with open(folder / "x.npy", "wb") as file:
        np.save(file, SAMPLES), np.save(file, SAMPLES)
    return folder / "x.npy"


def beside_real_samples(folder):
    np.savez(folder / "x.npz", iq=SAMPLES, more=SAMPLES.real)
    return folder / "x.npz"


def beside_a_structure(folder):
    scipy.io.savemat(folder / "x.mat", {"iq": SAMPLES, "run2": {"iq": np.tile(SAMPLES, 4)}})
    return folder / "x.mat"


def with_two_rates(folder):
    np.savez(folder / "x.npz", iq=SAMPLES, fs=1e6, sample_rate=2e6)
    return folder / "x.npz"


def with_half_its_headers(folder):
    (path,) = meta_sink(folder, SAMPLES, True, segment=100)
    headers = folder / "x.dat.hdr"
    headers.write_bytes(headers.read_bytes()[:250])
    return path


def with_an_unlisted_recording(folder):
    sigmf_collection(folder, SAMPLES), write_sigmf(folder / "extra", SAMPLES)
    files = sorted(folder.iterdir())
    with zipfile.ZipFile(folder / "x.zip", "w") as archive:
        for file in files:
            archive.write(file, file.name)
    return folder / "x.zip"


def with_a_damaged_member(folder):
    write_sigmf(folder / "a", SAMPLES), write_sigmf(folder / "b", SAMPLES)
    files = sorted(folder.iterdir())
    with tarfile.open(folder / "x.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        for file in files:
            archive.add(file, file.name)
    (folder / "x.sigmf").write_bytes((folder / "x.sigmf").read_bytes().replace(b"b.sigmf-data", b"?.sigmf-data"))
    return folder / "x.sigmf"


@pytest.mark.parametrize(
    ("make", "warning"),
    [
        (two_arrays_in_one_npy, "bytes after its array"),
        (beside_real_samples, "only iq is read, and not more"),
        (beside_a_structure, "run2 .* is a structure"),
        (with_two_rates, "1000000 is used, not sample_rate = 2000000"),
        (with_half_its_headers, "does not describe the last 3200 bytes"),
        (with_an_unlisted_recording, "also holds extra.sigmf-data"),
        (with_a_damaged_member, "damaged or cut off after 2 files"),
    ],
)
def test_nothing_is_left_out_without_a_word(make, warning, tmp_path):
    recording, said = opened(make(tmp_path))
    assert np.array_equal(recording.read(), SAMPLES) and re.search(warning, said)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"\x1f\x8b\x08" + PCM, "Unpack it"),
        (b"fLaC" + PCM, "Convert it to WAV"),
        (b"version https://git-lfs.x\n1", "lfs pull"),
    ],
    ids=["gzip", "FLAC", "Git LFS"],
)
def test_a_form_that_no_format_reads_gets_other_advice(content, advice, tmp_path):
    (tmp_path / "x.bin").write_bytes(content)
    with pytest.raises(InputError, match=advice):
        open_recording(tmp_path / "x.bin")
    assert advice in opened(tmp_path / "x.bin", format="cs16")[1]


def pairs(samples, names, kind="<f4"):
    table = np.empty(samples.shape, [(name, kind) for name in sorted(names)])
    table[names[0]], table[names[1]] = samples.real, samples.imag
    return table


def test_hdf5_layouts_read_alike(tmp_path):
    numbers = encode(SAMPLES, "ci16_be").reshape(300, 2, 2)
    table = np.empty(300, [(f"Channel_{k}", pairs(SAMPLES, ("Real", "Imag")).dtype) for k in range(2)])
    table["Channel_0"], table["Channel_1"] = pairs(SAMPLES, ("Real", "Imag"))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.attrs["Sampling frequency (Hz)"], file["other/fs"], file["run/fc"] = 2e6, 3e6, 868e6
        file["run/table"], file["run/rx0"], file["run/rx1"] = table, *pairs(SAMPLES, ("I", "Q"), ">f8")
        file["run/pairs"], file["run/rows"] = numbers, numbers.swapaxes(0, 1).reshape(2, 600)
    arrays = "run/table,run/rx0,/run/rx1,run/pairs,run/rows"
    recording = open_recording(tmp_path / "x.h5", array=arrays, format="cs16", warn=pytest.fail)
    assert (recording.sample_rate, recording.frequency) == (2e6, 868e6)
    assert np.array_equal(next(recording.pieces(101)).samples, np.tile(SAMPLES[:, 101:], (4, 1)))


@pytest.mark.parametrize("name", ["link", "virtual", "outside", "hollow"])
def test_hdf5_never_reads_another_file_or_years_of_nothing(name, tmp_path):
    with h5py.File(tmp_path / "private.h5", "w") as file:
        file["x"] = SAMPLES
    with h5py.File(tmp_path / "x.h5", "w") as file:
        if name == "link":
            file[name] = h5py.ExternalLink("private.h5", "x")
            file["indirect"] = h5py.SoftLink("/link")
        elif name == "virtual":
            layout = h5py.VirtualLayout(SAMPLES.shape, "c8")
            layout[:] = h5py.VirtualSource(tmp_path / "private.h5", "x", SAMPLES.shape)
            file.create_virtual_dataset(name, layout)
        elif name == "outside":
            file.create_dataset(name, (100,), "c8", external=[(str(tmp_path / "private.h5"), 0, 800)])
        else:
            file.create_dataset(name, (10**14,), "c8", chunks=(100,))[:100] = 1
    with pytest.raises(InputError, match=f"{name} in .*(other file|next to no samples)"):
        open_recording(tmp_path / "x.h5")


@pytest.mark.skipif(not MATLAB_FILES.is_dir(), reason="this SciPy comes without the files of its tests")
def test_files_that_matlab_itself_saved():
    for release in ("6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"):
        samples = open_recording(MATLAB_FILES / f"testcomplex_{release}.mat", warn=pytest.fail).read()
        assert samples[0] == pytest.approx(np.exp(0.25j * np.pi * np.arange(9)), abs=1e-6)
    with pytest.raises(InputError, match=r"testdouble in .* real-valued"):
        open_recording(MATLAB_FILES / "testhdf5_7.4_GLNX86.mat")


def table(row, header="", count=300):
    return header + "".join(row(n, *SAMPLES[:, n].astype(complex)) + "\n" for n in range(count))


def plain(n, a, b):
    return f"{a.real},{a.imag},{b.real},{b.imag}"


TABLES = {
    "bare": table(plain),
    "title and blank lines": table(lambda *row: plain(*row) + ",\n,,,", "Capture of 1 March\n\nI0,Q0,I1,Q1\n"),
    "quoted": table(lambda *row: '"' + plain(*row).replace(",", '","') + '"', '"a","b","c","d"\n'),
    "decimal commas": table(lambda *row: plain(*row).replace(",", ";").replace(".", ",")),
    "tabs and CR": table(lambda *row: plain(*row).replace(",", "\t")).replace("\n", "\r"),
    "spaces": table(lambda *row: "  " + plain(*row).replace(",", "   "), "# I Q I Q\n"),
    "Q first": table(lambda n, a, b: f"{a.imag},{b.imag},{a.real},{b.real}", "rx0_im,rx1_im,rx0_re,rx1_re\n"),
    "NumPy": table(lambda n, a, b: f" ({a:.9e})  ({b:.9e})"),
    "MATLAB": table(lambda n, a, b: f"{a:g},{b:g}".replace("j", "i")),
    "pandas": table(lambda n, a, b: f"{n},{a},{b}", ",rx0,rx1\n"),
    "pandas without names": table(lambda *row: f"{row[0]},{plain(*row)}", ",0,1,2,3\n"),
    "rate in a comment": table(plain, "# Sample rate = 2.4 MHz\n"),
    "rate in seconds": table(lambda *row: f"{row[0] / 2.4e6:.6e},{plain(*row)}"),
    "rate in microseconds": table(lambda *row: f"{row[0] / 2.4:.3f},{plain(*row)}", "Time,I,Q,I,Q\n\u00b5s,V,V,V,V\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(name, encoding, tmp_path):
    (tmp_path / "x.csv").write_bytes(TABLES[name].encode(encoding))
    recording = open_recording(tmp_path / "x.csv", warn=pytest.fail)
    assert recording.read() == pytest.approx(SAMPLES, abs=1e-6)
    assert recording.sample_rate == (2.4e6 if "rate" in name else None) and not recording.gaps


def test_a_tables_times_show_its_gaps_and_a_cut_off_line_is_left_out(tmp_path):
    text = table(lambda n, *row: f"{n + 7 * (n >= 100)}e-6,{plain(n, *row)},warm", "t,I0,Q0,I1,Q1,note\n")
    (tmp_path / "x.txt").write_text(text.replace("warm", "21") + "1,2")
    recording, said = opened(tmp_path / "x.txt")
    assert (recording.gaps, recording.sample_rate) == (((100, 7),), 1e6) and np.array_equal(recording.read(), SAMPLES)
    assert "cut off" in said and "left out: 'note'" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(plain, count=20) + "1,2,x,4\n", "line 21: '1,2,x,4' is not 4 numbers"),
        (table(plain, count=20) + "1,2,,4\n", "line 21"),
        (table(plain, "a,b,c,d\nn/a,2,3,4\n"), "line 2: 'n/a"),
        (table(lambda n, a, b: f"{n},{a.real}"), "not pairs of I and Q"),
        (table(plain, "mag0,phase0,mag1,phase1\n"), "not pairs of I and Q"),
        (table(lambda n, a, b: f"{a.real}"), "no line of it is a sample"),
        (",".join(map(str, SAMPLES[0])) + "\n", "a line for each sample"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "x.csv")
