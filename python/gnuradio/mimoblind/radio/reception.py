"""Starting a radio's stream with the flowgraph, and noticing when it ceases, of which gr-uhd at most warns."""

from __future__ import annotations

import math
import threading
import time
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import pmt
from gnuradio import gr

from .base import START_DELAY
from .drivers import to_time_spec, uhd

if TYPE_CHECKING:
    from .usrp import Radio

_SILENCE = 1.2  # seconds without a sample before the stream is started again
_RESTARTS = 2
_POLL = 0.1  # seconds
_HELD_UP = 5.0  # seconds for which the flowgraph may take nothing before that is worth a warning

_alive: set[Reception] = set()  # GNU Radio crashes if Python frees a connected block


class Reception(gr.basic_block):
    """Commands `source`, whose samples go to `reader`. It has no streams; the source's reports put it in the graph."""

    def __init__(self, radio: Radio, source: Any, reader: Any) -> None:
        gr.basic_block.__init__(self, "reception", None, None)
        self.message_port_register_in(pmt.intern("async_msgs"))
        self.set_msg_handler(pmt.intern("async_msgs"), self.ignore)
        _alive.add(self)
        self._radio, self._source, self._reader = radio, source, reader
        self._stopping = threading.Event()
        self._watcher: threading.Thread | None = None
        self._clock_offset: float | None = None  # the radio's time less the computer's, at the latest start

    def ignore(self, message: Any) -> None:
        """Overflows are counted from rx_time tags, which say where they are."""

    def start(self) -> bool:
        self._stopping.clear()
        try:
            self._radio.start_time = self._start_stream()
        except (OSError, RuntimeError) as error:
            self._fail(error)
        else:
            self._watcher = threading.Thread(target=self._watch, name="mimoblind-reception", daemon=True)
            self._watcher.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        if self._watcher is not None:
            self._watcher.join()
        return True

    def _start_stream(self) -> Fraction:
        """Start all channels on one sample, and return its time."""
        if self._clock_offset is not None:
            # Samples of the last stream that were still on their way would take the new one's rx_time tag.
            self._source.stop()
            time.sleep(0.05)
            self._source.stop()
        rate, now = Fraction(self._radio.sample_rate), self._radio.now()
        self._clock_offset = float(now) - self._radio.driver.monotonic()
        start = math.ceil((now + Fraction(START_DELAY)) * rate) / rate
        command = uhd.stream_cmd(uhd.stream_mode.STREAM_MODE_START_CONTINUOUS)
        command.stream_now, command.time_spec = False, to_time_spec(start)
        self._source.issue_stream_cmd(command)
        return start

    def _watch(self) -> None:
        """UHD's own restart after an overflow can come too late, and then nothing more arrives."""
        clock = self._radio.driver.monotonic
        count, looked, silent, held_up, restarts = self._source.nitems_written(0), clock(), 0.0, 0.0, 0
        try:
            while not self._stopping.wait(_POLL) and not self._source.detail().done():
                before, count = count, self._source.nitems_written(0)
                step, looked = min(clock() - looked, 2 * _POLL), clock()  # longer, and this process was suspended
                if count != before:
                    silent, held_up, restarts = 0.0, 0.0, 0
                elif self._reader.nitems_read(0) < count:
                    if held_up <= _HELD_UP < (held_up := held_up + step):
                        self._radio.warn("The radio's samples are being lost, since nothing takes them any more.")
                elif (silent := silent + step) > _SILENCE:
                    if restarts == _RESTARTS:
                        raise TimeoutError(self._diagnosis(count))
                    self._start_stream()
                    silent, restarts = 0.0, restarts + 1
        except (OSError, RuntimeError) as error:
            self._fail(error)

    def _diagnosis(self, count: int) -> str:
        what = f"stopped giving samples after {count}" if count else "gives no samples"
        drift = float(self._radio.now()) - self._radio.driver.monotonic() - (self._clock_offset or 0)
        if abs(drift) > START_DELAY:
            return (
                f"the radio {what}, because its time has moved by {drift:+.3g} seconds against this computer's. "
                "Check its 10 MHz reference, and that nothing else sets its time or its master clock."
            )
        path = (
            "Use a USB 3 port of its own and a short cable, and connect its power supply."
            if self._radio.model.startswith("B2")
            else "Check that no firewall drops its UDP packets, and that the network's MTU suits its frame size."
        )
        return f"the radio {what}, though it takes commands and its clock runs, so they are lost on the way. {path}"

    def _fail(self, error: Exception) -> None:
        """Keep the error. Unless Radio.run will raise it, print it and end the source's streams."""
        self._radio.error = error if isinstance(error, OSError) else OSError(f"UHD could not start the radio: {error}")
        if self._radio.print_errors:
            self._radio.warn(f"stopped: {self._radio.error}")
            self._source.to_basic_block()._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))
