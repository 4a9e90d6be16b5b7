"""Samples as they arrive from a radio or a gr-zeromq socket."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from mimoblind import InputError

from ..console import terminal
from ..flags import radio_options

if TYPE_CHECKING:
    from gnuradio.mimoblind.radio.base import BaseRadio
    from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

_STALL_SECONDS, _DRAIN_SECONDS = 5.0, 2.0
_SOCKET_STALL = "Check that the sender runs, its address, and whether it needs --zmq-pubsub."


class _StallWatch:
    """Warns once each time that samples stop coming, unless there is no `remedy` to give."""

    def __init__(self, samples: Callable[[], int], remedy: str | None) -> None:
        self._samples, self._remedy = samples, remedy
        self._count, self._since, self._warned = 0, time.monotonic(), False

    def idle_seconds(self) -> float:
        if (count := self._samples()) != self._count:
            self._count, self._since, self._warned = count, time.monotonic(), False
        idle = time.monotonic() - self._since
        if idle > _STALL_SECONDS and not self._warned and self._remedy:
            self._warned = True
            terminal.say(f"No samples have come for {_STALL_SECONDS:g} seconds. {self._remedy}")
        return idle


class LiveInput:
    """The source that the arguments name, as one vector stream of `channels`. Close it after use."""

    def __init__(self, arguments: argparse.Namespace, sample_rate: float, channels: int) -> None:
        if arguments.zmq_in and (radio := radio_options.radio_flag(arguments)):
            raise InputError(f"{radio} and --zmq-in are both sources of samples. Give one.")
        self._arguments, self._sample_rate, self._channels = arguments, sample_rate, channels
        self._settings = None if arguments.zmq_in else radio_options.radio_settings(arguments)
        self._wanted = arguments.duration and max(round(min(arguments.duration * sample_rate, 2**62)), 1)  # samples
        self.radio: BaseRadio | None = None

    def open(self, graph: Flowgraph, transmit: int = 0) -> Any:
        """Open the source, with so many channels that send without pause, and return the stream's block."""
        from gnuradio import blocks, gr
        from gnuradio.mimoblind.radio.iq_sockets import iq_source

        arguments, size = self._arguments, gr.sizeof_gr_complex
        if self._settings is None:
            pattern = arguments.zmq_pubsub, not arguments.zmq_no_tags
            last = blocks.copy(size * self._channels)  # a plain block, whose samples `run` can count
            graph.connect(iq_source(arguments.zmq_in, self._channels, self._sample_rate, *pattern), last)
        else:
            self.radio = radio_options.open_radio(self._settings, self._sample_rate, self._channels, transmit, True)
            last = blocks.streams_to_vector(size, self._channels)
            self.radio.connect_receiver(graph, last)
        if self._wanted is not None:
            head = blocks.head(size * self._channels, self._wanted)
            graph.connect(last, head)
            last = head
        self._last = last
        return last

    def run(self, graph: Flowgraph, done: Callable[[], bool] = lambda: False) -> None:
        """Run until `done`, the duration, the idle limit or Ctrl-C."""
        remedy = _SOCKET_STALL if self.radio is None else None  # a radio watches its own stream
        watch = _StallWatch(lambda: self._last.nitems_written(0), remedy)

        def tick() -> bool:
            count, idle = self._last.nitems_written(0), watch.idle_seconds()
            # The end of the duration reaches neither a silent source nor a block that only transmits.
            limit = _DRAIN_SECONDS if count == self._wanted else self._arguments.idle if count else None
            return (limit is not None and idle > limit) or done()

        with suppress(KeyboardInterrupt):
            if self.radio is None:
                graph.run_to_end(tick)
            else:
                self.radio.run(graph, tick)

    def close(self) -> None:
        if self.radio is not None:
            self.radio.close()
