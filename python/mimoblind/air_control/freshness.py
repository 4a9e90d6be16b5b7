"""What keeps an old beacon from keying a transmitter: a count that only rises, and outlasts restarts."""

import json
import os
import time
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..outputs import claim_outputs, replacing
from ..text import read_text
from .authentication import NetworkKey
from .frames import Beacon

STATE_VERSION = 1
MAX_BEACON_AGE = 300.0  # seconds; it allows for clocks that were set by hand
_RESERVE = 2.0  # seconds of beacons that one write to the disk covers
_WORST_DRIFT = 200e-6  # between two radios' clocks
_LATE = 0.002  # seconds


class Mark:
    """An (epoch, slot) that is kept in the file `path`, if there is one."""

    def __init__(self, path: Path | None = None) -> None:
        self.path, self.value = path, (0, 0)
        if path is None:
            return
        if path.exists():
            self.value = _parse(path)
        claim_outputs([path], overwrite=True)
        self.store(*self.value)  # a disk that cannot be written shows now

    @classmethod
    def of(cls, key: NetworkKey, node: str, folder: str | Path | None) -> "Mark":
        """Return a node's mark in `folder`, by default among the user's state files."""
        usual = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"), "mimoblind")
        return cls(Path(folder or usual, f"{key.fingerprint}.{node}.json"))

    def store(self, epoch: int, slot: int) -> None:
        if self.path is not None:
            with replacing(self.path) as file:
                file.write(json.dumps({"version": STATE_VERSION, "epoch": epoch, "slot": slot}).encode())
                file.flush()
                os.fsync(file.fileno())
        self.value = epoch, slot


def new_epoch(mark: Mark, clock: Callable[[], float] = time.time) -> int:
    """Return the UTC second, or more if a collector has already used that."""
    mark.store(max(int(clock()), mark.value[0] + 1), 0)
    return mark.value[0]


class ReplayGuard:
    """Admits each beacon once, and none that is older than one before it, or later than that one foretold.

    Nothing but a clock can expose a recording of beacons that this sensor never heard. So a collector's first
    beacon must be within `max_age` seconds of this computer's time, unless that is 0. The radio's clock vouches for
    the later ones.
    """

    def __init__(self, mark: Mark, sample_rate: float, max_age: float = MAX_BEACON_AGE) -> None:
        self._mark, self._sample_rate, self._max_age = mark, sample_rate, max_age
        self._newest = mark.value
        self._arrival: float | None = None  # of the newest

    def objection(self, beacon: Beacon, arrival: float) -> str | None:
        """Return why a beacon that came at the radio's time `arrival` must be ignored, or else admit it."""
        slot_seconds, count = beacon.slot_samples / self._sample_rate, (beacon.epoch, beacon.slot)
        if count <= self._newest:
            remedy = f"If the collector's clock and state were reset, delete {self._mark.path}"
            return "they are no newer than some heard before" + f". {remedy}" * (beacon.epoch < self._newest[0])
        if beacon.epoch == self._newest[0] and self._arrival is not None:
            elapsed = (beacon.slot - self._newest[1]) * slot_seconds
            if arrival - self._arrival > elapsed * (1 + _WORST_DRIFT) + _LATE:
                return "they come later than they were sent"
        elif self._max_age and abs(time.time() - beacon.epoch - beacon.slot * slot_seconds) > self._max_age:
            return (
                f"their time is more than {self._max_age:g} seconds from this computer's. "
                "Set both clocks or, if one cannot be set, give --max-beacon-age 0"
            )
        if count > self._mark.value:
            self._mark.store(beacon.epoch, beacon.slot + round(_RESERVE / slot_seconds))
        self._newest, self._arrival = count, arrival
        return None


def _parse(path: Path) -> tuple[int, int]:
    try:
        fields = json.loads(read_text(path, 1 << 12))
        version, epoch, slot = fields["version"], fields["epoch"], fields["slot"]
        if version == STATE_VERSION and type(epoch) is int and type(slot) is int and 0 <= epoch < 2**32 - 1:
            return epoch, slot
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(
        f"{path} is damaged, or from a later release. Make new keys, or delete it and so forget which beacons are old."
    )
