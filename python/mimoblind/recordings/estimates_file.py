"""A receiver's estimates as a NumPy .npz file, written in constant memory."""

import math
import shutil
import tempfile
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..link import Link
from ..outputs import replacing, writing
from ..packets import Packet

ESTIMATES_VERSION = 1
_COLUMNS = {
    "packet": np.int64,
    "sample": np.int64,
    "sequence": np.int32,
    "crc_ok": np.bool_,
    "transmitter": np.int32,
    "offset_hz": np.float64,
    "delay_samples": np.float64,
    "snr_db": np.float64,
}


class EstimatesFile:
    """Each array has a row for each link of each packet. `channel` is (rows, receive antennas, antennas or taps)."""

    def __init__(self, path: Path, link: Link, sample_rate: float) -> None:
        self.path = path
        self._antennas = link.receive_antennas
        self._scalars = {"version": ESTIMATES_VERSION, "sample_rate": float(sample_rate), "link": link.to_toml()}
        self._spools = {name: tempfile.TemporaryFile(dir=path.parent) for name in (*_COLUMNS, "channel")}  # noqa: SIM115
        self._packets = self._rows = self._width = 0

    def add_packet(self, packet: Packet) -> None:
        with writing(self.path):
            self._spool(packet)

    def _spool(self, packet: Packet) -> None:
        sequence = -1 if packet.sequence is None else packet.sequence
        for link in packet.links:
            row = (self._packets, packet.sample, sequence, packet.crc_ok, link.transmitter)
            values = (*row, link.offset_hz, link.delay_samples, link.snr_db)
            for (name, kind), value in zip(_COLUMNS.items(), values, strict=True):
                self._spools[name].write(np.array(value, kind).tobytes())
            channel = np.asarray(() if link.channel is None else link.channel, np.complex64)
            width = channel.size // self._antennas
            self._spools["channel"].write(width.to_bytes(4, "little") + channel.tobytes())
            self._rows, self._width = self._rows + 1, max(self._width, width)
        self._packets += 1

    def close(self) -> None:
        with replacing(self.path) as output, zipfile.ZipFile(output, "w") as archive:
            for name, value in self._scalars.items():
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, np.array(value))
            for name, spool in self._spools.items():
                with spool, archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    spool.seek(0)
                    if name == "channel":
                        self._copy_channels(spool, file)
                    else:
                        _write_header(file, _COLUMNS[name], (self._rows,))
                        shutil.copyfileobj(spool, file)

    def _copy_channels(self, spool: IO[bytes], file: IO[bytes]) -> None:
        """A channel with fewer taps than the longest is filled with zeros, and one that is unknown with NaN."""
        _write_header(file, np.complex64, (self._rows, self._antennas, self._width))
        for _ in range(self._rows):
            width = int.from_bytes(spool.read(4), "little")
            padded = np.full((self._antennas, self._width), 0 if width else math.nan, np.complex64)
            stored = np.frombuffer(spool.read(8 * self._antennas * width), np.complex64)
            padded[:, :width] = stored.reshape(self._antennas, width)
            file.write(padded.tobytes())


def _write_header(file: IO[bytes], kind: Any, shape: tuple[int, ...]) -> None:
    np.lib.format.write_array_header_1_0(file, {"descr": np.dtype(kind).str, "fortran_order": False, "shape": shape})
