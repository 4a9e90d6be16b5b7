"""One signal (antennas, time), within full scale, saved in each form by the field's own writers where they exist.

Each function returns the words that name the recording to `mimoblind rx`.
"""

import json
import struct
import tarfile
import wave
import zipfile
import zlib
from functools import partial

import h5py
import numpy as np
import pmt
import scipy.io
import scipy.io.wavfile
import sigmf
from gnuradio import blocks, gr

from mimoblind.recordings import open_recording

RATE = 1e6
SIGMF_TYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("f32", "f64", "i16", "i32", "u16", "u32") for order in ("le", "be")
]


def opened(paths, **keys):
    """Return a recording, and the warnings that opening it gave."""
    said = []
    return open_recording(paths, warn=said.append, **keys), "\n".join(said)


def encode(samples, datatype="cf32_le"):
    """Return interleaved numbers of a SigMF type."""
    numbers = np.ascontiguousarray(np.atleast_2d(samples).T, dtype=complex).view(float).ravel()
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    if kind != "f":
        half = 2 ** (bits - 1)
        numbers = np.clip(np.round(numbers * half), -half, half - 1) + (half if kind == "u" else 0)
    return numbers.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}")


def write_sigmf(base, samples, datatype="cf32_le", captures=({"core:sample_start": 0},), data=None, **fields):
    fields = {"datatype": datatype, "version": "1.2.0", "sample_rate": RATE, "num_channels": len(samples)} | fields
    metadata = {"global": {f"core:{k}": v for k, v in fields.items()}, "captures": list(captures), "annotations": []}
    base.with_suffix(".sigmf-data").write_bytes(encode(samples, datatype).tobytes() if data is None else data)
    base.with_suffix(".sigmf-meta").write_text(json.dumps(metadata, indent=1))
    return base.with_suffix(".sigmf-meta")


def sigmf_pair(folder, samples, datatype="cf32_le", suffix=".sigmf-meta"):
    return [write_sigmf(folder / "x", samples, datatype).with_suffix(suffix)]


def sigmf_upper_case(folder, samples):
    write_sigmf(folder / "x", samples).rename(folder / "X.SIGMF-META")
    return [(folder / "x.sigmf-data").rename(folder / "X.SIGMF-DATA")]


def sigmf_header_bytes(folder, samples):
    cut = samples.shape[1] // 3
    captures = [{"core:sample_start": 0, "core:header_bytes": 5}, {"core:sample_start": cut, "core:header_bytes": 3}]
    data = b"HEAD:" + encode(samples[:, :cut]).tobytes() + b"MID" + encode(samples[:, cut:]).tobytes() + b"TAIL"
    path = write_sigmf(folder / "x", samples, captures=captures, data=data, trailing_bytes=4, dataset="dump.bin")
    (folder / "x.sigmf-data").rename(folder / "dump.bin")
    return [path]


def sigmf_archive(folder, samples):
    sigmf.sigmffile.fromfile(write_sigmf(folder / "x", samples)).archive(str(folder / "packed.sigmf"))
    return [folder / "packed.sigmf"]


def sigmf_collection(folder, samples):
    names = [write_sigmf(folder / name, row[None]).name for name, row in zip("za", samples, strict=True)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(str(folder / "both"))
    return [folder / "both.sigmf-collection"]


def packed_collection(folder, samples, compression):
    sigmf_collection(folder, samples)
    files, path = sorted(folder.iterdir()), folder / f"both.sigmf.{compression}"
    with zipfile.ZipFile(path, "w", 8) if compression == "zip" else tarfile.open(path, "w:gz") as archive:
        for file in files:
            (archive.write if compression == "zip" else archive.add)(file, f"both/{file.name}")
    return [path]


def raw_files(folder, samples, extension, datatype, *flags):
    paths = [folder / f"rx{k}.{extension}" for k in range(len(samples))]
    for path, row in zip(paths, samples, strict=True):
        encode(row, datatype).tofile(path)
    return [*paths, *flags]


def raw_interleaved(folder, samples, extension, datatype):
    encode(samples, datatype).tofile(folder / f"x.{extension}")
    return [folder / f"x.{extension}"]


def meta_sink(folder, samples, detached, tags=(), segment=7000):
    path, channels = folder / "x.dat", len(samples)
    extra = pmt.dict_add(pmt.make_dict(), pmt.intern("rx_freq"), pmt.from_double(915e6))
    source = blocks.vector_source_c(samples.T.ravel().tolist(), False, channels, list(tags))
    sink = blocks.file_meta_sink(8 * channels, str(path), RATE, 1, blocks.GR_FILE_FLOAT, True, segment, extra, detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()
    return [path]


def wav(folder, samples, datatype):
    scipy.io.wavfile.write(folder / "x.WAV", int(RATE), encode(samples, datatype).reshape(samples.shape[1], -1))
    return [folder / "x.WAV"]


def wav_24_bits(folder, samples):
    with wave.open(str(folder / "x.wav"), "wb") as file:
        file.setparams((2 * len(samples), 3, int(RATE), 0, "NONE", ""))
        file.writeframes(encode(samples, "ci32_le").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    return [folder / "x.wav"]


def npy(folder, samples, arrange):
    np.save(folder / "x.npy", arrange(samples))
    return [folder / "x.npy"]


def npz(folder, samples):
    np.savez_compressed(folder / "x.npz", rx=samples, other=samples[:, :99], fs=RATE)
    return [folder / "x.npz", "--array", "rx"]


def mat(folder, samples, arrange, compress):
    variables = {"note": "text", "Fs": RATE, "iq": arrange(samples), "time": np.arange(9.0), "settings": {"gain": 3}}
    scipy.io.savemat(folder / "x.mat", variables, do_compression=compress)
    return [folder / "x.mat"]


def sdriq(folder, samples, bits, start=1_800_000_000_000):
    header = struct.pack("<IQQI4x", int(RATE), 868_000_000, start, bits)
    paths = [folder / f"rx{k}.sdriq" for k in range(len(samples))]
    for path, row in zip(paths, samples, strict=True):
        numbers = encode(row, "ci16_le") if bits == 16 else encode(row / 256, "ci32_le")
        path.write_bytes(header + zlib.crc32(header).to_bytes(4, "little") + numbers.tobytes())
    return paths


def hdf5(folder, samples):
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("run/iq", data=samples, chunks=(1, 64), compression="gzip").attrs["samp_rate"] = RATE
    return [folder / "x.h5"]


def mat_hdf5(folder, samples):
    """Version 7.3: the axes are reversed, and a header of the older kind comes first."""
    with h5py.File(folder / "x.mat", "w", userblock_size=512) as file:
        file["iq"] = np.ascontiguousarray(samples.T, complex).view([("real", float), ("imag", float)])
        file["Fs"], file["note"] = [[RATE]], np.full((300, 1), ord("x"), np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with open(folder / "x.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return [folder / "x.mat"]


def csv(folder, samples):
    columns = np.column_stack([np.arange(samples.shape[1]) / RATE, encode(samples).reshape(samples.shape[1], -1)])
    np.savetxt(folder / "x.csv", columns, "%.8g", ",", header="time" + ",I,Q" * len(samples))
    return [folder / "x.csv"]


def _raw(extension, datatype, *flags):
    return lambda folder, samples: raw_files(folder, samples, extension, datatype, *flags)


FORMS = {
    **{f"SigMF {datatype}": partial(sigmf_pair, datatype=datatype) for datatype in SIGMF_TYPES},
    **{f"SigMF {datatype}": partial(sigmf_pair, datatype=datatype) for datatype in ("cf32", "ci16")},
    "SigMF by its data file": partial(sigmf_pair, suffix=".sigmf-data"),
    "SigMF without extension": partial(sigmf_pair, suffix=""),
    "SigMF in capitals": sigmf_upper_case,
    "SigMF with header bytes": sigmf_header_bytes,
    "SigMF archive": sigmf_archive,
    "SigMF collection": sigmf_collection,
    "SigMF collection, gzip": partial(packed_collection, compression="gz"),
    "SigMF collection, zip": partial(packed_collection, compression="zip"),
    "raw cfile": _raw("cfile", "cf32_le"),
    "raw SC16": _raw("SC16", "ci16_le"),
    "raw cs8": _raw("cs8", "ci8"),
    "raw cu8": _raw("Cu8", "cu8"),
    "raw dat": _raw("dat", "ci16_le", "--format", "cs16"),
    "raw interleaved cf32": partial(raw_interleaved, extension="cf32", datatype="cf32_le"),
    "raw interleaved cs8": partial(raw_interleaved, extension="cs8", datatype="ci8"),
    "File Meta Sink": partial(meta_sink, detached=False),
    "File Meta Sink, detached": partial(meta_sink, detached=True),
    **{f"WAV {datatype}": partial(wav, datatype=datatype) for datatype in ("cu8", "ci16_le", "ci32_le", "cf32_le")},
    "WAV 24-bit": wav_24_bits,
    "npy": partial(npy, arrange=lambda x: np.ascontiguousarray(x, np.complex64)),
    "npy, time first": partial(npy, arrange=lambda x: np.ascontiguousarray(x.T, ">c16")),
    "npy, column-major": partial(npy, arrange=np.asfortranarray),
    "npz": npz,
    "mat": partial(mat, arrange=lambda x: x.astype(np.complex64), compress=False),
    "mat, compressed columns": partial(mat, arrange=lambda x: x.T.astype(complex), compress=True),
    "mat, HDF5": mat_hdf5,
    "HDF5": hdf5,
    "CSV": csv,
    **{f"SDRangel {bits}-bit": partial(sdriq, bits=bits) for bits in (16, 24)},
}
