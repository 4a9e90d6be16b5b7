"""The GNU Radio block inside every Block, which moves samples between the scheduler and its owner."""

from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pmt
from gnuradio import gr

from .inputs import Input, Joiner, Tag
from .peers import join_peers

if TYPE_CHECKING:
    from .base import Block

_DONE = -1  # gr.WORK_DONE, returned from Python, hangs the scheduler


def item_type(width: int) -> np.dtype:
    """Return the type of a stream of complex samples, or of vectors of so many."""
    return np.dtype(np.complex64 if width == 1 else (np.complex64, width))


class _Inlet:
    """One input port, and the port of the Copy block that feeds it."""

    def __init__(self, worker: "Worker", port: int, feeder: Any, feeder_port: int) -> None:
        self._worker, self._port, self._feeder, self._feeder_port = worker, port, feeder, feeder_port
        self.read = 0  # samples consumed

    def start(self) -> None:
        """Every start, that of unlock() too, empties the buffers and counts from zero."""
        self.has_ended = self._feeder.detail().done
        self.read = 0

    def fed(self) -> int:
        return self._feeder.nitems_written(self._feeder_port)

    def waiting(self) -> int:
        """Return the number of samples fed and not yet consumed."""
        return self.fed() - self.read

    def view(self, samples: np.ndarray, reserve: int, with_tags: bool) -> Input:
        """Return what the scheduler offers, less the last `reserve` samples unless the stream ends with them."""
        ended = self.has_ended() and len(samples) == self.waiting()
        count = len(samples) if ended else max(len(samples) - reserve, 0)
        found = self._worker.get_tags_in_window(self._port, 0, count) if with_tags and count else ()
        tags = [Tag(tag.offset - self.read, pmt.write_string(tag.key), tag.value) for tag in found]
        return Input(samples[:count], sorted(tags, key=lambda tag: tag.index), ended)

    def consume(self, count: int) -> None:
        self._worker.consume(self._port, count)
        self.read += count


class Worker(gr.basic_block):
    """`feeders` gives the Copy block and its port for each input. Python cannot ask whether an input has ended,
    but it can ask a block of its own that feeds it."""

    def __init__(
        self, owner: "Block", joiner: Joiner, feeders: list[tuple[Any, int]], in_width: int, out_types: list[np.dtype]
    ) -> None:
        in_types = [item_type(in_width)] * len(feeders)
        gr.basic_block.__init__(self, type(owner).__name__, in_types or None, out_types or None)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.outbox: deque[tuple[np.ndarray, list[Tag]]] = deque()
        self.subscribed: dict[str, bool] = {}  # by message port; rewiring a flowgraph starts its blocks again
        self.discards = False  # its input, without a call to the owner
        self._owner, self._joiner = owner, joiner
        self._inlets = [_Inlet(self, port, *feeder) for port, feeder in enumerate(feeders)]
        self._finished = False
        self._has_run = False
        # The scheduler ends a sink without a call once its input is empty, so a sink leaves one sample.
        self._reserve = 0 if out_types else 1
        if self._reserve:
            self.set_max_noutput_items(1)  # which spares the halvings of `forecast`
        self._asked_for, self._needs = 0, [0] * len(feeders)  # the latest forecast

    def start(self) -> bool:
        owner, self._finished, self.discards, self.subscribed = self._owner, False, False, {}
        again, self._has_run = self._has_run, True
        try:
            for inlet in self._inlets:
                inlet.start()
            owner.peers = join_peers(owner)
            if again and owner.error is None and not owner.has_ended:
                self._joiner.resume()
                owner.resume()
            owner.begin()
        except Exception as error:
            owner.fail(error)
        return True

    def stop(self) -> bool:
        try:
            self._owner.peers.leave(self._owner)
            self._owner.close()
        except Exception as error:
            self._owner.fail(error)
        return True

    def mark_input(self) -> Callable[[], bool]:
        """Ports are read in step, so the one that has been fed least decides."""
        marks = [(inlet, inlet.fed() - self._reserve) for inlet in self._inlets]
        return lambda: any(inlet.read >= mark for inlet, mark in marks)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # The scheduler asks a starved block again at every halving of the output, and the answer is the same.
        asked_before, self._asked_for = self._asked_for, noutput_items
        if noutput_items >= asked_before:
            self._needs = self._needed(ninputs)
        return self._needs

    def _needed(self, ninputs: int) -> list[int]:
        if self.outbox or self._finished or self._owner.error is not None:
            return [self._reserve] * ninputs
        ended = [inlet.has_ended() for inlet in self._inlets]
        awaited = self._joiner.awaited(ended, lambda: [inlet.waiting() for inlet in self._inlets])
        return [self._reserve + wanted for wanted in awaited]

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        self._owner.peers.seal()
        self._asked_for = 0
        if self._owner.error is not None:
            return _DONE
        try:
            if not self.outbox and not self._finished:
                self._finished = not (self._take(input_items) if input_items else self._owner.generate())
            produced = self._drain(output_items)
        except Exception as error:
            self._owner.fail(error)
            return _DONE
        return _DONE if self._finished and not produced else produced

    def _take(self, input_items: list[np.ndarray]) -> bool:
        """Hand the input to the owner. Return False once it has had all of it."""
        inputs = [
            inlet.view(samples, self._reserve, with_tags=self._joiner.separate or not port)
            for port, (inlet, samples) in enumerate(zip(self._inlets, input_items, strict=True))
        ]
        joined = self._joiner.join(inputs)
        if joined.samples.shape[1] and not self.discards:
            self._owner.process(joined.samples, joined.tags)
        for inlet, count in zip(self._inlets, joined.used, strict=True):
            inlet.consume(count)
        if joined.paused:
            self._owner.pause()
        if joined.ended:
            self._owner.finish()
        return not joined.ended

    def _drain(self, output_items: list[np.ndarray]) -> int:
        room, produced = min(map(len, output_items), default=0), 0
        while self.outbox and produced < room:
            samples, tags = self.outbox.popleft()
            count = min(samples.shape[1], room - produced)
            for port, output in enumerate(output_items):
                if output.dtype == np.float32:
                    rows = samples[-1, :count].real
                else:
                    rows = samples[: output.shape[1], :count].T if output.ndim == 2 else samples[port, :count]
                output[produced : produced + count] = rows
                for tag in tags:
                    if tag.index < count:
                        offset = self.nitems_written(port) + produced + int(tag.index)
                        self.add_item_tag(port, offset, pmt.intern(tag.key), tag.value)
            if count < samples.shape[1]:
                later = [tag._replace(index=tag.index - count) for tag in tags if tag.index >= count]
                self.outbox.appendleft((samples[:, count:], later))
            produced += count
        return produced
