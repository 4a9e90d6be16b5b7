"""The base of every block: buffering, the end of the stream, errors and lifetime."""

import os
import sys
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
import threadpoolctl
from gnuradio import blocks, gr

from mimoblind import InputError

_DONE = -1  # gr.WORK_DONE, returned from Python, hangs the scheduler
_BUFFER_BYTES = 1 << 22  # of all inputs together; large chunks spread the cost of calling Python

# The matrices here are small: BLAS threads would only compete with the flowgraph's.
if "OPENBLAS_NUM_THREADS" not in os.environ:
    threadpoolctl.threadpool_limits(1, "blas")

# GNU Radio crashes if Python frees a connected block, so each is held here until a Flowgraph adopts it.
unowned_blocks: set["Block"] = set()


class Tag(NamedTuple):
    """A stream tag. `index` is a column of the samples that it comes with, and `value` is a PMT."""

    index: int  # type: ignore[assignment]
    key: str
    value: Any


class Block(gr.hier_block2):
    """A block with complex streams. A subclass overrides `process` or, with no inputs, `generate`.

    Those call `emit` and `publish` with any amount, whatever the scheduler's buffers hold. With
    `vector_in` or `vector_out`, the rows travel as one vector stream instead of one port each. Tags are
    read from input 0, written to every output, and never passed on unasked.

    An exception ends the block's streams and is kept in `error`.
    """

    def __init__(
        self,
        name: str,
        inputs: int = 0,
        outputs: int = 0,
        *,
        vector_in: bool = False,
        vector_out: bool = False,
        publishes: Sequence[str] = (),
    ) -> None:
        in_ports, in_width = (1, inputs) if vector_in else (inputs, 1)
        out_ports, out_width = (1, outputs) if vector_out else (outputs, 1)
        gr.hier_block2.__init__(self, name, _signature(in_ports, in_width), _signature(out_ports, out_width))
        unowned_blocks.add(self)
        self.error: Exception | None = None
        self.print_errors = True
        self.buffer_samples = max(_BUFFER_BYTES // (gr.sizeof_gr_complex * max(inputs, outputs, 1)), 8192)
        self._name = name

        # Python cannot ask whether its input has ended, but it can ask a block of its own that feeds it.
        feeder = blocks.copy(gr.sizeof_gr_complex * in_width) if inputs else None
        self._worker = _Worker(self, feeder, [in_width] * in_ports, [out_width] * out_ports)
        if feeder is not None:
            feeder.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
            for port in range(in_ports):
                feeder.set_min_output_buffer(port, self.buffer_samples)
                self.connect((self, port), (feeder, port), (self._worker, port))
        for port in range(out_ports):
            self._worker.set_min_output_buffer(port, self.buffer_samples // 2)
            self.connect((self._worker, port), (self, port))
        for message_port in publishes:
            self._worker.message_port_register_out(pmt.intern(message_port))
            self.message_port_register_hier_out(message_port)
            self.msg_connect(self._worker, message_port, self, message_port)

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        """Take the next samples (inputs, n). They are the scheduler's memory, so copy what you keep."""

    def generate(self) -> bool:
        """Emit the next samples of a source, or none for now. Return False at its end."""
        return True

    def finish(self) -> None:
        """Emit and publish what is left, now that the input has ended."""

    def close(self) -> None:
        """Release files and threads, now that the flowgraph has stopped for any reason."""

    def emit(self, samples: np.ndarray, tags: Iterable[Tag] = ()) -> None:
        """Queue samples (outputs, n) for output. The array must not change afterwards."""
        if samples.shape[-1]:
            self._worker.outbox.append((np.atleast_2d(samples), list(tags)))

    def publish(self, port: str, message: Any) -> None:
        """Send a PMT from one of the ports in `publishes`."""
        self._worker.message_port_pub(pmt.intern(port), message)

    def has_subscribers(self, port: str) -> bool:
        """Return whether a message port leads anywhere, so that a message is worth making."""
        if port not in (known := self._worker.subscribed):
            known[port] = not pmt.is_null(self._worker.message_subscribers(pmt.intern(port)))
        return known[port]

    def subscribe(self, port: str, handler: Callable[[Any], None]) -> None:
        """Add a message input. A message for which `handler` raises InputError is reported and skipped."""

        def handle(message: Any) -> None:
            try:
                handler(message)
            except InputError as error:
                self.warn(f"message skipped: {error}")
            except Exception as error:
                self.fail(error)

        handle.__name__ = f"handle_{port}"  # GNU Radio looks handlers up by name
        setattr(self._worker, handle.__name__, handle)
        self._worker.message_port_register_in(pmt.intern(port))
        self._worker.set_msg_handler(pmt.intern(port), handle)
        self.message_port_register_hier_in(port)
        self.msg_connect(self, port, self._worker, port)

    def warn(self, text: str) -> None:
        print(f"{self._name}: {text}", file=sys.stderr)

    def fail(self, error: Exception) -> None:
        """Record a fatal error; the block ends when it is next scheduled."""
        if self.error is None:
            self.error = error
            if self.print_errors:
                expected = isinstance(error, InputError | OSError)
                self.warn(f"stopped: {error if expected else ''.join(traceback.format_exception(error))}")


def _signature(ports: int, width: int) -> gr.io_signature:
    return gr.io_signature(ports, ports, gr.sizeof_gr_complex * width if ports else 0)


class _Worker(gr.basic_block):
    """Moves samples between the scheduler and a Block."""

    def __init__(self, owner: Block, feeder: Any, in_widths: list[int], out_widths: list[int]) -> None:
        in_sig, out_sig = (
            [np.complex64 if width == 1 else (np.complex64, width) for width in widths]
            for widths in (in_widths, out_widths)
        )
        gr.basic_block.__init__(self, type(owner).__name__, in_sig or None, out_sig or None)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.outbox: deque[tuple[np.ndarray, list[Tag]]] = deque()
        self.subscribed: dict[str, bool] = {}  # by message port; rewiring a flowgraph starts its blocks again
        self._owner, self._feeder = owner, feeder
        self._finished = False
        # The scheduler ends a sink without a call once its input is empty, so a sink leaves one sample.
        self._reserve = 0 if out_widths else 1

    def start(self) -> bool:
        self._finished, self.subscribed = False, {}
        return True

    def stop(self) -> bool:
        try:
            self._owner.close()
        except Exception as error:
            self._owner.fail(error)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        busy = self.outbox or self._owner.error is not None or self._feeder.detail().done()
        return [self._reserve + (not busy)] * ninputs

    def general_work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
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
        count, first = min(map(len, input_items)), self.nitems_read(0)
        ended = self._feeder.detail().done() and first + count == self._feeder.nitems_written(0)
        count -= 0 if ended else self._reserve
        if count > 0:
            if len(input_items) == 1:
                samples: np.ndarray = input_items[0][:count].reshape(count, -1).T
            else:
                samples = np.stack([port[:count] for port in input_items])
            found = self.get_tags_in_window(0, 0, count)
            tags = [Tag(tag.offset - first, pmt.write_string(tag.key), tag.value) for tag in found]
            self._owner.process(samples, sorted(tags, key=lambda tag: tag.index))
            self.consume_each(count)
        if ended:
            self._owner.finish()
        return not ended

    def _drain(self, output_items: list[np.ndarray]) -> int:
        room, produced = min(map(len, output_items), default=0), 0
        while self.outbox and produced < room:
            samples, tags = self.outbox.popleft()
            count = min(samples.shape[1], room - produced)
            for port, output in enumerate(output_items):
                rows = samples[:, :count].T if output.ndim == 2 else samples[port, :count]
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
