"""Standard output and standard error, whose failure must not cost the files that a command is writing."""

import io
import os
import sys
from collections.abc import Callable
from typing import Any, TextIO

from mimoblind.outputs import write_failure

from . import terminal


class StandardStreams:
    """Takes over both streams, and sends what GNU Radio and UHD print to standard error.

    Standard output then holds only results. If it fails, the command stops or, if it `writes_files`, goes on
    without it. A reader that has had enough, such as head, shows as BrokenPipeError and is no failure.
    """

    def __init__(self, writes_files: bool) -> None:
        self._writes_files = writes_files
        self._failure: OSError | None = None
        for descriptor in (0, 1, 2):  # one that the caller closed must not be given to a file
            try:
                os.fstat(descriptor)
            except OSError:
                os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
        sys.stdout = _reopened(sys.stdout, 1, self._output_failed)
        sys.stderr = _reopened(sys.stderr, 2, lambda error: None)
        os.dup2(2, 1)

    def finish(self) -> None:
        """Raise the failure of standard output, if it had one."""
        sys.stdout.flush()
        if self._failure is not None:
            raise self._failure

    def _output_failed(self, error: OSError) -> None:
        if not isinstance(error, BrokenPipeError):
            self._failure = write_failure("standard output", error)
        if not self._writes_files:
            raise self._failure or error
        terminal.say(f"Standard output takes no more ({error.strerror}). The files are still being written.")


class _Stream(io.FileIO):
    """Calls `on_failure` at its first failure, and discards everything after it."""

    def __init__(self, descriptor: int, on_failure: Callable[[OSError], None]) -> None:
        super().__init__(os.dup(descriptor), "w")
        self._on_failure, self._failed = on_failure, False

    def write(self, data: Any) -> int:
        if not self._failed:
            try:
                return super().write(data)
            except OSError as error:
                self._failed = True
                self._on_failure(error)
        return memoryview(data).nbytes


def _reopened(stream: TextIO | None, descriptor: int, on_failure: Callable[[OSError], None]) -> TextIO:
    raw = _Stream(descriptor if stream is None else stream.fileno(), on_failure)
    encoding = "utf-8" if stream is None else stream.encoding
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, "backslashreplace", line_buffering=True)
