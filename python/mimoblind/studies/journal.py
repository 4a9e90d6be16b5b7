"""A sweep's results on disk: a line that describes the sweep, then one for each finished batch or new target."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..outputs import write_all, writing
from ..platforms import lock_file
from .accuracy import Accuracy, from_plain, to_plain

PLAIN_VERSION, COMPARISON_VERSION = 1, 2  # in the second, each batch has its accuracy, and methods stop together
_MAX_BYTES = 1 << 30


class Batch(NamedTuple):
    """Names a run of `slots` slots at one point of the grid. Its `number` sets its seed."""

    point: int
    number: int
    slots: int


class Outcome(NamedTuple):
    sent: int
    lost: int
    wrong: int
    accuracy: Accuracy | None = None  # in a comparison


def read_journal(path: Path) -> tuple[dict[str, Any] | None, dict[Batch, Outcome], int]:
    """Return the description, the batches, and the bytes that hold them. A line cut off by a kill is left out.

    The description gains the latest target, as `errors` and `packets`.
    """
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path} is over the limit of {_MAX_BYTES} bytes. Check that it is the right file.")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Give a folder that a sweep wrote.") from None
    whole = content[: content.rfind(b"\n") + 1]
    try:
        description, *lines = [json.loads(line) for line in whole.splitlines()] or [None]
        if description is not None and description["version"] not in (PLAIN_VERSION, COMPARISON_VERSION):
            raise InputError(f"{path} has version {description['version']!r}. Upgrade gr-mimoblind to read it.")
        outcomes = {
            Batch(*(int(line[key]) for key in Batch._fields)): Outcome(
                int(line["sent"]),
                int(line["lost"]),
                int(line["wrong"]),
                from_plain(line["accuracy"]) if description["version"] == COMPARISON_VERSION else None,
            )
            for line in lines
            if "errors" not in line
        }
        for line in lines:
            if "errors" in line:
                description |= {key: int(line[key]) for key in ("errors", "packets")}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged or is no sweep's journal. Choose another folder.") from None
    return description, outcomes, len(whole)


class Journal:
    """Appends to the journal at `path`, which must be new or of the same sweep, unless `restart`."""

    def __init__(self, path: Path, description: dict[str, Any], restart: bool) -> None:
        self._file = open(path, "ab", buffering=0)  # noqa: SIM115
        try:
            self._resume(path, json.loads(json.dumps(description)), restart)
        except BaseException:
            self._file.close()
            raise

    def _resume(self, path: Path, description: dict[str, Any], restart: bool) -> None:
        try:
            lock_file(self._file)
        except BlockingIOError:
            raise InputError(f"another sweep is writing {path}. Wait for it, or choose another folder.") from None
        stored, self.outcomes, size = (None, {}, 0) if restart else read_journal(path)
        differing = [key for key in description if stored is not None and stored.get(key) != description[key]]
        if differing == ["plug-in code"]:
            raise InputError(
                f"a plug-in has been edited since the sweep in {path}, so its counts cannot go on. "
                "Choose another folder, or discard that sweep (--force)."
            )
        if differing:
            raise InputError(
                f"{path} holds a sweep with another {' and '.join(differing)}. "
                "Choose another folder, or discard that sweep (--force)."
            )
        self._file.truncate(size)
        if stored is None:
            self._append(description)
        self._stored = stored or {}

    def set_target(self, errors: int, packets: int) -> None:
        if (self._stored.get("errors"), self._stored.get("packets")) != (errors, packets):
            self._append({"errors": errors, "packets": packets})

    def add(self, batch: Batch, outcome: Outcome) -> None:
        line = batch._asdict() | outcome._asdict()
        accuracy = line.pop("accuracy")
        self._append(line if accuracy is None else line | {"accuracy": to_plain(accuracy)})

    def close(self) -> None:
        self._file.close()

    def _append(self, line: dict[str, Any]) -> None:
        with writing(self._file.name):
            write_all(self._file, json.dumps(line).encode() + b"\n")
