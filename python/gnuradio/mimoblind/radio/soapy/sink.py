"""A SoapySDR radio's transmit channels as a block."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pmt
from gnuradio import blocks, gr

from mimoblind import InputError

from ...metadata.bursts import LENGTH_KEY
from ...metadata.time_tags import exact_time, read_time
from ...runtime.base import Tag
from ..events import burst_report
from .conversion import UpConverter
from .inner_block import InnerBlock
from .writers import Piece

if TYPE_CHECKING:
    from .front_end import FrontEnd
    from .radio import SoapyRadio

_PIECE = 1 << 13  # samples converted at a time
_FURTHEST = 60  # seconds ahead; a burst beyond that was timed by another clock, and would hold up all others


class soapy_transmit(gr.hier_block2):
    """The transmit channels of a radio. They send the bursts that packet_len tags on input 0 mark.

    A burst goes at its tx_time, or as soon as it can. Port async_msgs reports late and broken bursts as gr-uhd does.
    """

    def __init__(self, radio: SoapyRadio) -> None:
        end = radio.front_end("tx", "Soapy Transmit")
        inputs = gr.io_signature(end.channels, end.channels, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "Soapy transmit", inputs, gr.io_signature(0, 0, 0))
        sender = _Sender(radio, end)
        for port in range(end.channels):
            self.connect((self, port), (sender, port))
        self.connect(sender, blocks.null_sink(gr.sizeof_gr_complex))
        self.message_port_register_hier_out("async_msgs")
        self.msg_connect(sender, "async_msgs", self, "async_msgs")


class _Sender(InnerBlock):
    """Its one output stays empty. With none it would be given each burst's last sample only with the next burst."""

    def __init__(self, radio: SoapyRadio, end: FrontEnd) -> None:
        super().__init__("Soapy transmit", radio, inputs=end.channels, outputs=1, publishes=["async_msgs"])
        self._end, self._writer = end, radio.writer
        self._has_had_burst = False

    def begin(self) -> None:
        self._missing = 0  # samples that the present burst still lacks
        self._radio.start_receiving()
        self._writer.start(lambda event: self.publish("async_msgs", burst_report(event)), self.fail)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        lengths = {tag.index: tag for tag in tags if tag.key == LENGTH_KEY}
        position = 0
        while position < samples.shape[1]:
            is_first, tick = not self._missing, None
            if is_first:
                position = min((index for index in lengths if index >= position), default=samples.shape[1])
                if position not in lengths:
                    if not self._has_had_burst:
                        self.warn_once(f"dropping samples until a {LENGTH_KEY} tag. Stream to Tagged Stream adds them.")
                    return
                self._open_burst(lengths[position])
                tick = self._start_tick([tag for tag in tags if tag.index == position])
            piece = samples[:, position : position + min(self._missing, _PIECE)]
            position, self._missing = position + piece.shape[1], self._missing - piece.shape[1]
            is_last = not self._missing
            self._writer.put(Piece(self._converter.convert(piece, is_last), is_first, is_last, tick))

    def finish(self) -> None:
        if self._missing:
            self.warn(f"the stream ended {self._missing} samples before its last burst did.")
            silence = np.zeros((self._end.channels, 1), dtype=np.complex64)
            self._writer.put(Piece(self._converter.convert(silence, True), False, True, None))
        self._writer.drain()

    def close(self) -> None:
        self._writer.stop()

    def _open_burst(self, tag: Tag) -> None:
        length = pmt.to_python(tag.value)
        if not isinstance(length, int) or length < 1:
            raise InputError(f"the tag {LENGTH_KEY} = {length!r} is no length. Give it a whole number above 0.")
        self._missing, self._has_had_burst = length, True
        self._converter = UpConverter(self._end.conversion, self._end.channels)

    def _start_tick(self, tags: list[Tag]) -> int | None:
        time = next((exact_time(read_time(tag.value)) for tag in tags if tag.key == "tx_time"), None)
        if time is None:
            return None
        if "rx" in self._radio.streams and not self._radio.is_timed:
            raise self._radio.untimed_error()
        if (ahead := time - self._radio.now()) > _FURTHEST:
            raise InputError(
                f"a tx_time lies {float(ahead):.3g} seconds ahead of the radio's clock, which starts at 0. "
                "Take the time from its rx_time tags."
            )
        return round(time * self._end.conversion.radio_rate)
