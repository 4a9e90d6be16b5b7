"""A SoapySDR radio's receive channels as a block, with every gap marked, however its driver shows one."""

from __future__ import annotations

import time
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
import pmt
from gnuradio import filter as filters
from gnuradio import gr

from ...metadata.time_tags import exact_time_value
from ...runtime.base import Tag
from .conversion import Conversion
from .inner_block import InnerBlock
from .stream import PATIENCE, SamplesLost

if TYPE_CHECKING:
    from .radio import SoapyRadio

_PIECE_SECONDS, _TIMED_PIECE_SECONDS = 0.02, 0.01  # a node that answers over the air needs its samples sooner
_SILENCE = 3.0  # seconds without a sample, after which the radio is given up
_WORST_OSCILLATOR = 200e-6


class soapy_receive(gr.hier_block2):
    """The receive channels of a radio, at the link's rate. They carry gr-uhd's tags at the start and after each gap.

    Where the radio has no clock, the first rx_time is this computer's, and a gap has only rx_rate and rx_freq.
    """

    def __init__(self, radio: SoapyRadio) -> None:
        end = radio.front_end("rx", "Soapy Receive")
        outputs = gr.io_signature(end.channels, end.channels, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "Soapy receive", gr.io_signature(0, 0, 0), outputs)
        conversion = end.conversion
        reader = _Reader(radio, conversion)
        for port in range(end.channels):
            if conversion.factor == 1:
                self.connect((reader, port), (self, port))
                continue
            taps, rate = conversion.taps.tolist(), float(conversion.radio_rate)
            down = filters.freq_xlating_fir_filter_ccf(conversion.factor, taps, conversion.shift, rate)
            down.set_min_output_buffer(0, 1 << 16)
            self.connect((reader, port), down, (self, port))


class _Reader(InnerBlock):
    """Gives the radio's own samples, with the tags that will be true of them after down-conversion."""

    def __init__(self, radio: SoapyRadio, conversion: Conversion) -> None:
        self._conversion, self._stream = conversion, radio.streams["rx"]
        super().__init__("Soapy receive", radio, outputs=self._stream.channels)
        seconds = _TIMED_PIECE_SECONDS if radio.is_timed else _PIECE_SECONDS
        self._piece = max(round(seconds * self._stream.rate), 64)
        self._stamped: bool | None = None  # whether the driver gives time stamps; None before the first samples
        self._worker.set_blkd_input_timer_value(1)  # or the scheduler adds 250 ms to a read that gave nothing

    def begin(self) -> None:
        self._radio.start_receiving()
        self._emitted, self._tags_due = 0, True
        self._next_tick: int | None = None
        self._silent, self._backlog, self._read_at = 0.0, 0.0, time.monotonic()

    def generate(self) -> bool:
        taken = 0
        while taken < self._piece:
            try:
                samples, tick = self._stream.read(self._piece - taken)
            except SamplesLost:
                self._tags_due = True
                return True
            if not self._follow_host_clock(samples.shape[1]):
                return True
            taken += samples.shape[1]
            self._pass_on(samples, tick)
        return True

    def _follow_host_clock(self, count: int) -> bool:
        """Notice a radio that has stopped, or has overflowed without a word. Return whether a read is of use."""
        before, self._read_at = self._read_at, time.monotonic()
        elapsed = self._read_at - before
        self._silent = 0.0 if count else self._silent + min(elapsed, 2 * PATIENCE)  # longer, and we were suspended
        if self._silent > _SILENCE:
            raise TimeoutError(f"the radio has given no samples for {_SILENCE:g} seconds. Check its cable and power.")
        if not count:
            return False
        if (buffers := self._radio.traits.silent_buffers) is not None:
            due = self._backlog + elapsed * float(self._stream.rate) * (1 - _WORST_OSCILLATOR)
            self._backlog = max(due - count, 0.0)
            if due > (buffers - 1) * self._stream.buffer_samples:  # one is being filled
                # The gap lies somewhere among the samples that the driver holds. Dropping them puts it here.
                self._stream.deactivate()
                self._stream.activate()
                self._tags_due, self._backlog, self._read_at = True, 0.0, time.monotonic()
                return False
        return True

    def _pass_on(self, samples: np.ndarray, tick: int | None) -> None:
        conversion, is_first = self._conversion, self._stamped is None
        if tick is not None and self._next_tick is not None and tick < self._next_tick - 1:
            if self._radio.is_timed:
                raise OSError("the radio's time stamps do not advance. Update its SoapySDR driver and its FPGA image.")
            self._stamped = False  # an older bladeRF driver stamps two channels with 0
        if is_first:
            self._stamped = tick is not None
        if tick is not None and self._stamped:
            self._tags_due |= self._next_tick is not None and tick > self._next_tick + 1
            self._next_tick = tick + samples.shape[1]
        if not self._tags_due:
            self._emit_counted(samples, [])
            return
        tags = [
            Tag(0, "rx_rate", pmt.from_double(conversion.sample_rate)),
            Tag(0, "rx_freq", pmt.from_double(self._radio.frequency)),
        ]
        if tick is not None and self._stamped:
            start = round(self._radio.start_time * self._stream.rate) if self._radio.is_timed else 0
            skipped = max(start + conversion.delay - tick, -tick % conversion.factor)  # to a sample of the link
            samples, seconds = samples[:, skipped:], (tick + skipped - conversion.delay) / self._stream.rate
            tags.append(Tag(0, "rx_time", exact_time_value(seconds)))
        elif is_first:
            age = max(samples.shape[1], self._stream.buffer_samples) / self._stream.rate
            tags.append(Tag(0, "rx_time", exact_time_value(Fraction(time.time()) - age)))
        if samples.shape[1]:
            self._emit_counted(np.zeros((len(samples), -self._emitted % conversion.factor), np.complex64), [])
            self._emit_counted(samples, tags)
            self._tags_due = False

    def _emit_counted(self, samples: np.ndarray, tags: list[Tag]) -> None:
        self.emit(samples, tags)
        self._emitted += samples.shape[1]
