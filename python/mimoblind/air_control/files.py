"""The sensors' files at the collector: kept apart while they are partial, and given their names once verified."""

import hashlib
import os
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from ..outputs import claim_outputs, is_standard_output, writing
from ..platforms import lock_file
from .offers import MAX_FILE_BYTES, Answer, Offer, Verdict

# In the folder of unfinished work: the start of a file, or an empty receipt for one that has its name
_ENTRY = re.compile(r"v1\.tx(\d)\.([0-9a-f]{64})(\.whole)?")


@dataclass
class Transfer:
    """A file that has been offered."""

    offer: Offer
    received: int = 0  # bytes
    is_whole: bool = False
    running_digest: Any = field(default_factory=hashlib.sha256)


class FileStore:
    """Sensor K's file becomes `name`.txK. With no name, files are verified and not kept.

    Unfinished work lies in the folder `name`.partial, where a collector that starts again finds it.
    """

    def __init__(self, name: Path | None = None, sensors: int = 0, overwrite: bool = False) -> None:
        self.transfers: dict[int, Transfer] = {}  # by sensor
        self.refusals: dict[int, str] = {}
        self._name = name
        self._folder = None if name is None else Path(f"{name}.partial")
        self._resumable: dict[tuple[int, bytes], Transfer] = {}  # by sensor and digest
        self._lock: IO[bytes] | None = None
        if is_standard_output(name):
            raise InputError("each sensor's file needs a name of its own, so -o cannot be -. Give -o a name.")
        if self._folder is not None:
            try:
                self._take_up(self._folder, sensors, overwrite)
            except BaseException:
                self.close()
                raise

    def path_of(self, sensor: int) -> Path | None:
        return None if self._name is None else Path(f"{self._name}.tx{sensor}")

    @property
    def whole(self) -> list[int]:
        """The sensors whose files are verified."""
        return sorted(sensor for sensor, transfer in self.transfers.items() if transfer.is_whole)

    def offer(self, sensor: int, offer: Offer) -> Answer:
        known = self.transfers.get(sensor)
        self.refusals.pop(sensor, None)
        if known is not None and known.is_whole and known.offer != offer:
            self.refusals[sensor] = "it offered a second file. Receive that under another name"
        elif not 1 <= offer.length <= MAX_FILE_BYTES:
            self.refusals[sensor] = f"its file is not 1 to {MAX_FILE_BYTES} bytes long. Split it"
        if sensor in self.refusals:
            return Answer(Verdict.REFUSED)
        if known is None or known.offer != offer:
            if known is not None:
                self._resumable[sensor, known.offer.digest] = known
            known = self.transfers[sensor] = self._resumable.pop((sensor, offer.digest), Transfer(offer))
            known.offer = offer
        return self._conclusion(sensor) or Answer(Verdict.SEND, known.received)

    def append(self, sensor: int, data: bytes) -> Answer | None:
        """Take a file's next bytes. Once all have come, return what to tell the sensor."""
        transfer = self.transfers.get(sensor)
        if transfer is None or transfer.is_whole:
            return None
        if (path := self._partial_path(sensor)) is not None:
            with writing(path), open(path, "ab") as file:
                file.write(data)
        transfer.running_digest.update(data)
        transfer.received += len(data)
        return self._conclusion(sensor)

    def close(self, is_done: bool = False) -> None:
        """Release the folder. It goes if it holds nothing, or if the work `is_done` and it holds only receipts."""
        if self._lock is None or self._folder is None:
            return
        with suppress(OSError), self._lock:
            entries = list(self._folder.glob("v1.tx*"))
            if not entries or (is_done and all(entry.suffix == ".whole" for entry in entries)):
                for entry in (*entries, self._folder / "lock"):
                    entry.unlink()
                self._folder.rmdir()
        self._lock = None

    def _conclusion(self, sensor: int) -> Answer | None:
        transfer = self.transfers[sensor]
        if transfer.is_whole:
            return Answer(Verdict.VERIFIED)
        if transfer.received < transfer.offer.length:
            return None
        partial, final = self._partial_path(sensor), self.path_of(sensor)
        if transfer.running_digest.digest() != transfer.offer.digest:  # as when a power cut has damaged the start
            if partial is not None:
                partial.unlink(missing_ok=True)
            self.transfers[sensor] = Transfer(transfer.offer)
            return Answer(Verdict.SEND, 0)
        if partial is not None and final is not None:
            with writing(final):
                with open(partial, "ab") as file:
                    os.fsync(file.fileno())
                Path(f"{partial}.whole").touch()
                partial.replace(final)
                for abandoned in partial.parent.glob(f"v1.tx{sensor}.{'?' * 64}"):
                    abandoned.unlink()
        transfer.is_whole = True
        return Answer(Verdict.VERIFIED)

    def _partial_path(self, sensor: int) -> Path | None:
        return self._folder and self._folder / f"v1.tx{sensor}.{self.transfers[sensor].offer.digest.hex()}"

    def _take_up(self, folder: Path, sensors: int, overwrite: bool) -> None:
        claim_outputs([folder / "lock"], overwrite=True)
        lock = open(folder / "lock", "ab")  # noqa: SIM115
        try:
            lock_file(lock)
        except BlockingIOError:
            lock.close()
            raise InputError(
                f"another collector is writing to {self._name}. Stop it, or choose another name."
            ) from None
        self._lock = lock
        for entry in filter(None, map(_ENTRY.fullmatch, os.listdir(folder))):
            sensor, digest = int(entry[1]), bytes.fromhex(entry[2])
            path = self.path_of(sensor) if entry[3] else folder / entry[0]
            if sensor < sensors and path is not None and path.is_file():
                transfer = _read(path, digest)
                if not entry[3]:
                    self._resumable[sensor, digest] = transfer
                elif transfer.running_digest.digest() == digest:
                    self.transfers[sensor], transfer.is_whole = transfer, True
        claim_outputs([f"{self._name}.tx{k}" for k in range(sensors) if k not in self.transfers], overwrite)


def _read(path: Path, digest: bytes) -> Transfer:
    running, length = hashlib.sha256(), 0
    with open(path, "rb") as file:
        while piece := file.read(1 << 20):
            running.update(piece)
            length += len(piece)
    return Transfer(Offer(length, digest), length, running_digest=running)
