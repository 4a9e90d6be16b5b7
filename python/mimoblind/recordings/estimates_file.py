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
from ..packets import SOUNDING_NUMBERS, Packet

ESTIMATES_VERSION = 1  # it changes when an array changes its meaning, not when one is added
_COLUMNS = {
    "packet": np.int64,
    "sample": np.int64,
    "sequence": np.int32,
    "crc_ok": np.bool_,
    "transmitter": np.int32,
    "offset_hz": np.float64,
    "delay_samples": np.float64,
    "snr_db": np.float64,
    **dict.fromkeys((*SOUNDING_NUMBERS, "evm_db"), np.float64),
}


class EstimatesFile:
    """Each array has a row for each link of each packet, shaped as in LinkEstimate. What is unknown is NaN."""

    def __init__(self, path: Path, link: Link, sample_rate: float) -> None:
        self.path = path
        self._antennas = antennas = link.receive_antennas
        self._scalars = {"version": ESTIMATES_VERSION, "sample_rate": float(sample_rate), "link": link.to_toml()}
        self._columns = {
            **{name: _Column(path.parent, kind) for name, kind in _COLUMNS.items()},
            "channel": _RaggedColumn(path.parent, np.complex64, (antennas, 0), padding=0),
            "impulse_response": _RaggedColumn(path.parent, np.complex64, (antennas, link.transmit_antennas, 0), 0),
            "tap_delays_samples": _RaggedColumn(path.parent, np.float64, (0,), padding=math.nan),
        }
        self._packets = 0

    def add_packet(self, packet: Packet) -> None:
        with writing(self.path):
            self._spool(packet)

    def _spool(self, packet: Packet) -> None:
        sequence = -1 if packet.sequence is None else packet.sequence
        shared = {name: getattr(packet, name) for name in ("sample", "crc_ok", "evm_db")}
        shared |= {"packet": self._packets, "sequence": sequence}
        for link in packet.links:
            channel = None if link.channel is None else np.reshape(link.channel, (self._antennas, -1))
            values = vars(link) | shared | {"channel": channel}
            for name, column in self._columns.items():
                column.add(values[name])
        self._packets += 1

    def close(self) -> None:
        with replacing(self.path) as output, zipfile.ZipFile(output, "w") as archive:
            for name, value in self._scalars.items():
                with archive.open(f"{name}.npy", "w") as file:
                    np.save(file, np.array(value))
            for name, column in self._columns.items():
                with column.spool, archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                    column.spool.seek(0)
                    column.copy_to(file)


class _Column:
    """One number per row, kept in a temporary file."""

    def __init__(self, folder: Path, kind: Any) -> None:
        self.spool = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._kind, self._rows = np.dtype(kind), 0

    def add(self, value: Any) -> None:
        self.spool.write(np.array(math.nan if value is None else value, self._kind).tobytes())
        self._rows += 1

    def copy_to(self, file: IO[bytes]) -> None:
        _write_header(file, self._kind, (self._rows,))
        shutil.copyfileobj(self.spool, file)


class _RaggedColumn(_Column):
    """One array per row. Those smaller than the largest are filled with `padding`, and unknown ones with NaN."""

    def __init__(self, folder: Path, kind: Any, least_shape: tuple[int, ...], padding: float) -> None:
        super().__init__(folder, kind)
        self._shape, self._padding = least_shape, padding

    def add(self, value: Any) -> None:
        array = np.empty([0] * len(self._shape), self._kind) if value is None else np.asarray(value, self._kind)
        self.spool.write(np.array(array.shape, np.int32).tobytes() + array.tobytes())
        self._shape, self._rows = tuple(map(max, self._shape, array.shape)), self._rows + 1

    def copy_to(self, file: IO[bytes]) -> None:
        _write_header(file, self._kind, (self._rows, *self._shape))
        for _ in range(self._rows):
            shape = [int(size) for size in np.frombuffer(self.spool.read(4 * len(self._shape)), np.int32)]
            stored = np.frombuffer(self.spool.read(self._kind.itemsize * math.prod(shape)), self._kind)
            padded = np.full(self._shape, self._padding if stored.size else math.nan, self._kind)
            padded[tuple(map(slice, shape))] = stored.reshape(shape)
            file.write(padded.tobytes())


def _write_header(file: IO[bytes], kind: Any, shape: tuple[int, ...]) -> None:
    np.lib.format.write_array_header_1_0(file, {"descr": np.dtype(kind).str, "fortran_order": False, "shape": shape})
