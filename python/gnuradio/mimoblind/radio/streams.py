"""An opened radio's two directions as blocks, around gr-uhd's source and sink."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from gnuradio import blocks, gr

from ..metadata.bursts import BurstBlock
from ..metadata.time_tags import exact_time, exact_time_value, read_time
from ..runtime.base import Tag
from .reception import Reception
from .settings import BURST_GUARD

if TYPE_CHECKING:
    from .usrp import Radio

_SIZE = gr.sizeof_gr_complex
_BUFFER_SECONDS, _MAX_BUFFER_SAMPLES = 0.25, 1 << 22  # for which the flowgraph may pause without an overflow
_LEAD = Fraction(1, 10)  # seconds from giving a burst its time until that time


class usrp_receive(gr.hier_block2):
    """The receive channels of a radio, which start together when the flowgraph does. They carry gr-uhd's tags."""

    def __init__(self, radio: Radio) -> None:
        end = radio.front_end("rx", "USRP Receive")
        gr.hier_block2.__init__(self, "USRP receive", _ports(0), _ports(end.channels))
        source, buffer = end.block, blocks.copy(_SIZE)
        buffer.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        # After a read that gave nothing, the scheduler would let the source sleep for 250 ms, across its start.
        source.set_blkd_input_timer_value(1)
        for port in range(end.opened):
            source.set_min_output_buffer(port, min(round(_BUFFER_SECONDS * radio.sample_rate), _MAX_BUFFER_SAMPLES))
            if port < end.channels:
                buffer.set_min_output_buffer(port, 1 << 16)
                self.connect((source, port), (buffer, port), (self, port))
            else:
                self.connect((source, port), blocks.null_sink(_SIZE))
        self._reception = Reception(radio, source, buffer)
        self.msg_connect(source, "async_msgs", self._reception, "async_msgs")


class usrp_transmit(gr.hier_block2):
    """The transmit channels of a radio. They send the bursts that packet_len tags on input 0 mark.

    With `time_bursts`, a burst that has no tx_time is given the next free one, so that all channels send it
    together. Port async_msgs has the radio's reports.
    """

    def __init__(self, radio: Radio, time_bursts: bool = True) -> None:
        end = radio.front_end("tx", "USRP Transmit")
        gr.hier_block2.__init__(self, "USRP transmit", _ports(end.channels), _ports(0))
        bursts = _BurstTimer(radio, end.channels) if time_bursts else self
        for port in range(end.opened):
            if port >= end.channels:
                self.connect((bursts, 0), blocks.multiply_const_cc(0), (end.block, port))
                continue
            if time_bursts:
                self.connect((self, port), (bursts, port))
            self.connect((bursts, port), (end.block, port))
        self.message_port_register_hier_out("async_msgs")
        self.msg_connect(end.block, "async_msgs", self, "async_msgs")


class _BurstTimer(BurstBlock):
    def __init__(self, radio: Radio, channels: int) -> None:
        super().__init__("USRP transmit", inputs=channels, outputs=channels)
        self._radio, self._rate = radio, Fraction(radio.sample_rate)
        self._free = Fraction(0)  # the earliest time for the next burst

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        start = next((exact_time(read_time(tag.value)) for tag in tags if tag.key == "tx_time"), None)
        if start is None:
            start = max(self._free, math.ceil((self._radio.now() + _LEAD) * self._rate) / self._rate)
            tags.append(Tag(0, "tx_time", exact_time_value(start)))
        self._free = start + (burst.shape[1] + BURST_GUARD) / self._rate
        return burst


def _ports(count: int) -> gr.io_signature:
    return gr.io_signature(count, count, _SIZE if count else 0)
