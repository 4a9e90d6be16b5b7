"""Datasets in HDF5 files, which include MATLAB's version 7.3. h5py reads them in a process of its own."""

import importlib.util
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .array_files import Variable, arrangement, choose
from .recording import ENDLESS, Recording
from .sample_types import SampleType
from .storage import Hints, Run, Source, require_pairing, stored_recording

_MAGIC = b"\x89HDF\r\n\x1a\n"
_LEAST_STORED = 1e-3  # share of a dataset; a tiny file could otherwise describe years of zeros


def is_hdf5(head: bytes) -> bool:
    """A user block, such as MATLAB's header, may come first."""
    return any(head.startswith(_MAGIC, offset) for offset in (0, 512, 1024, 2048, 4096))


def open_hdf5(path: Path, source: Source, hints: Hints) -> list[Recording]:
    if not path.is_file():
        raise InputError(f"{source.name} is an HDF5 file, which cannot be piped. Give the file's name.")
    if importlib.util.find_spec("h5py") is None:
        raise InputError(f"{path} is an HDF5 file, which needs h5py. Install python3-h5py, or pip install h5py.")
    try:
        with _Reader(path) as reader:
            contents = json.loads(reader.read())
    except OSError as error:
        raise InputError(
            f"cannot read {path} as HDF5: {error}. Copy it again, or save the samples in a file of their own."
        ) from None
    # Octave keeps a variable x as x/value.
    variables = {name.removesuffix("/value"): _variable(path, name, found, hints) for name, found in contents.items()}
    return choose(path, variables, hints)


def _variable(path: Path, name: str, found: dict[str, Any], hints: Hints) -> Variable:
    if "refusal" in found:

        def refuse() -> Recording:
            raise InputError(f"{name} in {path} {found['refusal']}.")

        return Variable((ENDLESS,), False, refuse, float)
    opener = partial(_open_dataset, path, name, found, hints)
    return Variable(tuple(found["shape"]), found["parts"] > 1, opener, lambda: found["value"], found["attributes"])


def _open_dataset(path: Path, dataset: str, found: dict[str, Any], hints: Hints) -> Recording:
    name, shape, kind = f"{dataset} in {path}", tuple(found["shape"]), SampleType.of(found["type"])
    if found["parts"] == 1:
        require_pairing(name, kind, hints, bool(shape) and shape[-1] % 2 == 0)
        shape = (*shape[:-1], shape[-1] // 2)
    channels, length, _ = arrangement(name, shape, column_major=False)
    channels *= max(found["parts"] // 2, 1)
    frame = 2 * kind.dtype.itemsize * channels
    if not shape or found["stored"] < _LEAST_STORED or math.log2(length * frame) > 60:
        raise InputError(f"{name} holds next to no samples. Check that the capture ran.")
    if found["stored"] < 1:
        hints.warn(f"only {found['stored']:.1%} of {name} was ever written; the rest counts as its fill value.")

    @contextmanager
    def open_samples() -> Iterator[_Reader]:
        with _Reader(path, dataset, str(np.argmax(shape)), frame=frame) as reader:
            yield reader

    source = Source(name, open_samples, length * frame)
    return stored_recording(source, kind, channels, [Run(0, source.size)], hints.warn, files=(), format=f"HDF5 {kind}")


class _Reader:
    """What hdf5_process.py prints. It starts at the first read, so one `seek` may come before. Failure is OSError."""

    def __init__(self, path: Path, *request: str, frame: int = 1) -> None:
        self._command = [sys.executable, str(Path(__file__).with_name("hdf5_process.py")), str(path), *request]
        self._frame = frame
        self._process: subprocess.Popen | None = None
        self._complaints = tempfile.TemporaryFile()  # noqa: SIM115

    def seek(self, position: int) -> None:
        self._command.append(str(position // self._frame))

    def readinto(self, buffer: Any) -> int:
        count = self._output().readinto(buffer)
        if not count:
            self._check()
        return count

    def read(self) -> bytes:
        printed = self._output().read()
        self._check()
        return printed

    def __enter__(self) -> "_Reader":
        return self

    def __exit__(self, *exception: object) -> None:
        with self._complaints:
            if self._process is not None:
                with self._process:
                    self._process.kill()

    def _output(self) -> Any:
        # Its own session keeps Ctrl-C from it. Locking fails on network disks, and beside a running recorder.
        self._process = self._process or subprocess.Popen(
            self._command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=self._complaints,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "HDF5_USE_FILE_LOCKING": "FALSE"},
            start_new_session=True,
        )
        return self._process.stdout

    def _check(self) -> None:
        if self._process is not None and (status := self._process.wait()):
            self._complaints.seek(0)
            lines = self._complaints.read().decode(errors="replace").splitlines()
            reason = lines[-1].partition(": ")[2][:200] if status > 0 and lines else ""
            raise OSError(reason or "the HDF5 library crashed or got stuck on it")
