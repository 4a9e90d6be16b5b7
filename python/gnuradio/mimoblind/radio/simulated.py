"""A radio on the simulated air. It stands where gr-uhd does, and gives its blocks their clock and samples."""

import math
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from mimoblind import InputError

from ..testbed.wire import Wire
from .simulated_blocks import SimulatedSink, SimulatedSource
from .simulated_transmitter import TransmitChain

_MAX_MASTER_CLOCK = 61.44e6  # Hz, with one channel
_WAIT = 0.05  # seconds between looks at whether the radio has been closed


class SimulatedDriver:
    """Radio `node` of the air that listens at `path`.

    Its oscillator drives a counter of samples, in which it talks to the air; its time is that counter
    plus whatever was set. Simulated time passes only in `sleep`, or while the source streams.
    It has a B210's faults: a second channel changes its master clock and with that its time and its tuning, a
    late stream command gives no samples, and its sink takes few bursts ahead of their time.
    """

    is_real_time = False

    def __init__(self, path: str, node: str) -> None:
        try:
            self._wire = Wire.connect(path)
            self._wire.send({"node": node})
            self.air, _ = self._wire.receive()  # what this radio is, and where the air's time stands
        except OSError:
            raise InputError(f"no simulated air answers at {path}. `mimoblind testbed` starts one.") from None
        if "refusal" in self.air:
            self._wire.close()
            raise InputError(self.air["refusal"])
        self.rate = Fraction(self.air["sample_rate"])
        self.error: Exception | None = None
        self.master_clock = _master_clock(self.rate, 1)
        self.tuning = {"rx": (0.0, 0.0), "tx": (0.0, 0.0)}  # the LO, and how far below it the centre should be, Hz
        self.transmitter = TransmitChain(drops_whole_bursts=False)
        self.received: queue.Queue[tuple[Fraction, np.ndarray]] = queue.Queue(2)  # time of the first, and samples
        self.sink_progress = threading.Condition()
        self._origin = Fraction(0)  # the time at count 0
        self._time_at_next_pps: Fraction | None = None
        self._last_pps = Fraction(0)
        self._streamers: dict[str, int] = {}  # channels, by direction
        self._is_streaming = False
        self._listening: dict[str, Any] | None = None
        self._delivered = 0  # samples
        self._sink: SimulatedSink | None = None
        self._paced: Any = None
        self._closed = False

    def usrp_source(
        self, device_addr: str, stream_args: Any, issue_stream_cmd_on_start: bool = True
    ) -> SimulatedSource:
        return SimulatedSource(self, len(stream_args.channels), issue_stream_cmd_on_start)

    def usrp_sink(self, device_addr: str, stream_args: Any, tsb_tag_name: str = "") -> SimulatedSink:
        self.transmitter = TransmitChain("underflow_policy=next_burst" in stream_args.args.to_string())
        self._sink = SimulatedSink(self, len(stream_args.channels), tsb_tag_name)
        return self._sink

    def sleep(self, seconds: float) -> None:
        until = self.air["count"] + seconds * self.rate
        while self.air["count"] < until and not self._closed:
            self._await_bursts()
            self._step()

    def host_time(self) -> float:
        return self.air["host_time"]

    monotonic = host_time

    def keep_pace_with(self, block: Any) -> None:
        """Let no time pass while `block` works. It counts what it has `emitted` and, if it receives, `taken`."""
        self._paced = block

    def close(self) -> None:
        self._closed = True
        self._wire.close()

    def now(self) -> Fraction:
        return self._time_of(self.air["count"])

    def last_pps(self) -> Fraction:
        return self._last_pps

    def set_time(self, time: Fraction, at_next_pps: bool) -> None:
        if at_next_pps:
            self._time_at_next_pps = time
        else:
            self._origin += time - self.now()

    def frequency(self, direction: str) -> float:
        """Return the centre frequency. The digital shift wraps at half the master clock."""
        lo, shift = self.tuning[direction]
        return lo - math.remainder(shift, self.master_clock)

    def make_streamer(self, direction: str, channels: int) -> None:
        self._streamers[direction] = channels
        if "B210" in self.air["model"] and sorted(self._streamers.values()) == [1, 2]:
            raise RuntimeError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")
        before, self.master_clock = self.master_clock, _master_clock(self.rate, max(self._streamers.values()))
        self.set_time(self.now() * Fraction(before / self.master_clock), at_next_pps=False)  # the tick count stays

    def takes_burst(self, time: Fraction | None) -> bool:
        horizon = self.air["count"] + 2 * self.air["step"] * self.rate
        return self.transmitter.has_room(None if time is None else self._count_of(time), horizon)

    def transmit(self, time: Fraction | None, samples: np.ndarray) -> None:
        """Queue a burst (channels, n) for a time, or for at once."""
        self.transmitter.give(None if time is None else self._count_of(time), samples)

    def start_streaming(self, time: Fraction, channels: int) -> None:
        if self._listening is None and time >= self.now():
            self._start, self._listening = time, {"count": self._count_of(time), "channels": channels}
        if not self._is_streaming:
            self._is_streaming = True
            threading.Thread(target=self._stream, name="mimoblind-radio", daemon=True).start()

    def _time_of(self, count: float) -> Fraction:
        return self._origin + Fraction(count) / self.rate

    def _count_of(self, time: Fraction) -> float:
        return float((time - self._origin) * self.rate)

    def _step(self) -> np.ndarray | None:
        """Hand the air the bursts so far, and take its next step. Return the samples heard in it."""
        bursts = self.transmitter.bursts_for_the_air(self.air["count"])
        frequency = {direction: self.frequency(direction) for direction in self.tuning}
        request = {"starts": [start for start, _ in bursts], "listening": self._listening, "frequency": frequency}
        self._wire.send(request, [samples for _, samples in bursts])
        step, heard = self._wire.receive()
        with self.sink_progress:  # the sink sees the new time and its room together
            edge, self.air = self.air["pps_count"], self.air | step
            reports = self.transmitter.advance(self.air["count"])
            self.sink_progress.notify_all()
        if self.air["pps_count"] != edge:
            ticks = round(self.master_clock / self.rate)  # of the master clock, in a sample
            latched = math.ceil(self.air["pps_count"] * ticks) / ticks
            if self._time_at_next_pps is not None:
                self._origin += self._time_at_next_pps - self._time_of(latched)
            self._time_at_next_pps, self._last_pps = None, self._time_of(latched)
        if self._sink is not None:
            for count, code in reports:
                self._sink.report(code, self._time_of(count))
        return heard[0] if heard else None

    def _stream(self) -> None:
        steered = self._paced if hasattr(self._paced, "taken") else None
        if steered is not None:
            steered.in_real_time = False
        try:
            while not self._closed:
                self._await_bursts()
                samples = self._step()
                if samples is None or not samples.shape[1]:
                    continue
                if steered is not None:
                    steered.catch_up(self._wire.is_open)
                self._deliver(self._start + self.air["first"] / self.rate, samples)
                if steered is not None:
                    self._wait(steered.progress, lambda: self._paced.taken >= self._delivered)
                    steered.catch_up(self._wire.is_open)
        except Exception as error:
            self.error = None if self._closed else error

    def _deliver(self, time: Fraction, samples: np.ndarray) -> None:
        while not self._closed:
            with suppress(queue.Full):
                self.received.put((time, samples), timeout=_WAIT)
                self._delivered += samples.shape[1]
                return

    def _await_bursts(self) -> None:
        if self._paced is not None and (sink := self._sink) is not None:
            self._wait(
                self.sink_progress, lambda: sink.taken >= self._paced.emitted or sink.full_at == self.air["count"]
            )

    def _wait(self, progress: threading.Condition, done: Callable[[], bool]) -> None:
        with progress:
            while not done() and not self._closed:
                progress.wait(_WAIT)


def _master_clock(rate: Fraction, channels: int) -> float:
    """Return UHD's choice for a B210: the rate times the highest power of two that fits, but never just twice."""
    doublings = math.floor(math.log2(_MAX_MASTER_CLOCK / min(channels, 2) / rate))
    return float(rate * 2**doublings if doublings > 1 else rate)
