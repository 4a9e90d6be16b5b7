"""The thread that hands bursts to a SoapySDR driver: each at its time, or all in one unbroken stream."""

import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..host import RADIO_LOST
from .stream import PATIENCE, Stream, TooLate
from .traits import Traits

_QUEUED_PIECES = 256
_STALL = 5.0  # seconds for which a driver may take nothing, once its samples are due
_SILENCE_SECONDS = 0.01  # of zeros written at a time
_USB_BUFFERS = 5  # that a driver may have on their way, beyond those that it owns up to


class Piece(NamedTuple):
    """Part of a burst."""

    samples: np.ndarray  # (channels, time), at the radio's rate
    is_first: bool
    is_last: bool
    tick: int | None  # of a first piece: when the burst is to start, if it has a time


class _Stopped(Exception):
    """Ends the thread."""


class Writer(ABC):
    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    @abstractmethod
    def tick_now(self) -> int:
        """Return the earliest tick at which a burst could start."""

    @abstractmethod
    def _write_next(self) -> None:
        """Write the next piece, or do what is needed while there is none."""

    @abstractmethod
    def _seconds_held(self) -> float:
        """Return how long it takes, at most, until all that was written has gone on the air."""

    def start(self, report: Callable[[str], None], fail: Callable[[Exception], None]) -> None:
        """Start sending. The thread calls `report` with time_error or underflow, and `fail` with a fatal error."""
        self._report, self._fail = report, fail
        self._pieces: queue.Queue[Piece] = queue.Queue(_QUEUED_PIECES)
        self._stopping.clear()
        self._stream.activate()
        self._thread = threading.Thread(target=self._run, name="mimoblind-soapy-writer", daemon=True)
        self._thread.start()

    def put(self, piece: Piece) -> None:
        while not self._stopping.is_set():
            with suppress(queue.Full):
                self._pieces.put(piece, timeout=PATIENCE)
                return

    def drain(self) -> None:
        """Wait until every burst has gone on the air. Stopping drops what a driver still holds."""
        while self._pieces.unfinished_tasks and not self._stopping.wait(0.01):
            pass
        on_the_way = float(_USB_BUFFERS * self._stream.buffer_samples / self._stream.rate)
        self._stopping.wait(self._seconds_held() + on_the_way)

    def stop(self) -> None:
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()
            self._thread = None
            self._stream.deactivate()

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._write_next()
        except _Stopped:
            pass
        except Exception as error:
            self._fail(error)
            self._stopping.set()

    def _take(self, seconds: float) -> Piece | None:
        with suppress(queue.Empty):
            return self._pieces.get(timeout=seconds)
        return None

    def _write(self, samples: np.ndarray, tick: int | None = None, ends_burst: bool = False) -> None:
        """Write all of `samples`. Each call names its own tick, since a LimeSDR sends at once what has none."""
        done, refused = 0, 0.0  # samples; seconds
        while done < samples.shape[1]:
            if self._stopping.is_set():
                raise _Stopped
            began = time.monotonic()
            count = self._stream.write(samples[:, done:], None if tick is None else tick + done, ends_burst)
            done += count
            refused = 0.0 if count else refused + min(time.monotonic() - began, 2 * PATIENCE)
            if refused > _STALL and refused > _STALL + self._seconds_held():
                raise ConnectionError(RADIO_LOST)


class TimedWriter(Writer):
    """For a radio with hardware time, which is silent between bursts."""

    def __init__(self, stream: Stream, traits: Traits) -> None:
        super().__init__(stream)
        self._ignored = "underflow" if traits.idle_is_underflow else None
        self._tick: int | None = None  # of the present burst's next sample
        self._is_late = False  # the rest of the present burst is dropped
        self._busy_until = 0  # tick

    def tick_now(self) -> int:
        return self._stream.tick_now()

    def _write_next(self) -> None:
        if (piece := self._take(PATIENCE)) is not None:
            self._write_piece(piece)
            self._pieces.task_done()
        for event in self._stream.take_events():
            if event != self._ignored:
                self._report(event)

    def _write_piece(self, piece: Piece) -> None:
        if piece.is_first:
            self._tick, self._is_late = piece.tick, False
        if self._is_late:
            return
        count, now = piece.samples.shape[1], self.tick_now()
        try:
            if piece.is_first and piece.tick is not None and piece.tick <= now:
                raise TooLate  # a LimeSDR would still send the burst's tail
            self._busy_until = (max(self._busy_until, now) if self._tick is None else self._tick) + count
            self._write(piece.samples, self._tick, piece.is_last)
        except TooLate:
            self._is_late = True
            self._report("time_error")
        if self._tick is not None:
            self._tick += count

    def _seconds_held(self) -> float:
        return min(max(float((self._busy_until - self.tick_now()) / self._stream.rate), 0.0), 60.0)


class ContinuousWriter(Writer):
    """For a radio without time, which is sent zeros between bursts. Its clock is the count of samples written.

    A HackRF knows no end of a burst, and sends only whole buffers of 131,072 samples.
    """

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self._silence = np.zeros((stream.channels, max(round(_SILENCE_SECONDS * stream.rate), 1)), dtype=np.complex64)
        self._written = 0

    def tick_now(self) -> int:
        return self._written

    def start(self, report: Callable[[str], None], fail: Callable[[Exception], None]) -> None:
        self._stream.activate()  # which takes a LimeSDR seconds, to calibrate
        self._origin = time.monotonic() - float(self._written / self._stream.rate)  # when tick 0 was due
        self._in_burst, self._held = False, 0.0
        super().start(report, fail)
        time.sleep(2 * PATIENCE)  # for the driver's buffers to fill, after which the count keeps the radio's pace

    def _write_next(self) -> None:
        if (piece := self._take(PATIENCE if self._in_burst else 0)) is not None:
            while piece.tick is not None and piece.tick > self._written:
                self._write_counted(self._silence[:, : piece.tick - self._written])
            if piece.is_first:
                self._stream.take_events()  # an underflow in silence harms nothing
            self._write_counted(piece.samples)
            self._in_burst = not piece.is_last
            for event in self._stream.take_events():
                self._report(event)
            self._pieces.task_done()
        elif not self._in_burst:
            self._write_counted(self._silence)

    def _write_counted(self, samples: np.ndarray) -> None:
        self._write(samples)
        self._written += samples.shape[1]
        self._held = max(self._held, self._origin + float(self._written / self._stream.rate) - time.monotonic())

    def _seconds_held(self) -> float:
        return self._held + PATIENCE
