"""The base of every block: buffering, the end of the stream, errors, lifetime and settings that change."""

import functools
import inspect
import time
import traceback
from collections.abc import Callable, Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from mimoblind import InputError, Link
from mimoblind.link_differences import shared_differences
from mimoblind.platforms import limit_blas_threads
from mimoblind.schemes import as_link

from . import notices
from .inputs import Joiner, Tag
from .peers import Peers
from .worker import Worker, item_type

__all__ = ["LOST_COUNT", "Block", "Claim", "Tag", "unowned_blocks"]

_BUFFER_BYTES = 1 << 22  # of all inputs together; large chunks spread the cost of calling Python

limit_blas_threads()
notices.install()

# GNU Radio crashes if Python frees a connected block, so each is held here until a Flowgraph adopts it.
unowned_blocks: set["Block"] = set()


LOST_COUNT = "lock() may have dropped samples, and this block finds its bursts by counting. Restart if they fail."


class Claim(NamedTuple):
    """A transmitter's place in a link, which two blocks of a kind should not share."""

    what: str  # for the warning, as in "number 1"
    identity: Hashable


class Block(gr.hier_block2):
    """A block with complex streams. A subclass overrides `process` or, with no inputs, `generate`.

    Those call `emit` and `publish` with any amount, whatever the scheduler's buffers hold. With
    `vector_in` or `vector_out`, the rows travel as one vector stream instead of one port each. Tags are
    read from input 0, written to every output, and never passed on unasked. A `joiner` can line the inputs
    up otherwise than sample for sample. Row 0 comes from input `first_port`, and the others follow in a circle.
    With `real_out`, `emit` takes one more row, whose real part goes to a last output of floats.

    An exception ends the block's streams and is kept in `error`.
    """

    # What the other blocks of a flowgraph learn of this one
    latency = 0  # samples that must follow a burst before the block is done with it
    searches = False  # it finds bursts wherever they lie, so silence between them does no harm
    steady_outputs = 0  # outputs of a source that never leave a reader waiting for a packet
    records = False  # it stores its input, so a Flowgraph lets it catch up before stopping
    claim: Claim | None = None

    def __init_subclass__(cls) -> None:
        """Keep the arguments that a block was made with, for `update` to compare."""
        if (construct := cls.__dict__.get("__init__")) is None:
            return

        @functools.wraps(construct)
        def remembering(self: Block, *positional: Any, **named: Any) -> None:
            construct(self, *positional, **named)
            bound = inspect.signature(construct).bind(self, *positional, **named)
            bound.apply_defaults()
            self._arguments = {name: value for name, value in bound.arguments.items() if name != "self"} | named

        cls.__init__ = remembering  # type: ignore[assignment, method-assign]

    def __init__(
        self,
        name: str,
        inputs: int = 0,
        outputs: int = 0,
        *,
        vector_in: bool = False,
        vector_out: bool = False,
        real_out: bool = False,
        publishes: Sequence[str] = (),
        joiner: Joiner | None = None,
        first_port: int = 0,
    ) -> None:
        in_ports, in_width = (1, inputs) if vector_in else (inputs, 1)
        out_ports, out_width = (1, outputs) if vector_out else (outputs, 1)
        out_types = [item_type(out_width)] * out_ports + [np.dtype(np.float32)] * real_out
        gr.hier_block2.__init__(self, name, _signature([item_type(in_width)] * in_ports), _signature(out_types))
        unowned_blocks.add(self)
        self.error: Exception | None = None
        self.has_inputs = inputs > 0
        self.print_errors = True
        self.buffer_samples = max(_BUFFER_BYTES // (gr.sizeof_gr_complex * max(inputs, outputs, 1)), 8192)
        self.peers = Peers()  # the blocks that it runs with
        self._name = name
        self._arguments: dict[str, Any] = {}
        self._warned: set[str] = set()

        joiner = joiner or Joiner()
        copy_count = in_ports if joiner.separate else min(in_ports, 1)
        copies = [blocks.copy(gr.sizeof_gr_complex * in_width) for _ in range(copy_count)]
        feeders = [(copies[port], 0) if joiner.separate else (copies[0], port) for port in range(in_ports)]
        self._worker = Worker(self, joiner, feeders, in_width, out_types)
        for port, (feeder, feeder_port) in enumerate(feeders):
            feeder.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
            feeder.set_min_output_buffer(feeder_port, self.buffer_samples)
            self.connect((self, (port + first_port) % in_ports), (feeder, feeder_port), (self._worker, port))
        for port in range(len(out_types)):
            self._worker.set_min_output_buffer(port, self.buffer_samples // 2)
            self.connect((self._worker, port), (self, port))
        for message_port in publishes:
            self._worker.message_port_register_out(pmt.intern(message_port))
            self.message_port_register_hier_out(message_port)
            self.msg_connect(self._worker, message_port, self, message_port)

    def write_in_bulk(self) -> None:
        """Let a source rest until much of its buffer is free. A throttle would otherwise call it hundreds of times a
        second, and each call interrupts whatever else runs in Python."""
        self._worker.set_min_noutput_items(self.buffer_samples // 8)

    def linger(self, taken: int, sample_rate: float, seconds: float) -> None:
        """After a small piece of `taken` samples, wait until a radio will have given `seconds` of them.

        A radio's driver hands over every USB packet on its own, and a call for each costs more than the work in it.
        """
        wanted = min(seconds * sample_rate, self.buffer_samples / 8)
        if taken < wanted:
            time.sleep((wanted - taken / 2) / sample_rate)

    def discard_input(self) -> None:
        """Process no more samples until the next start."""
        self._worker.discards = True

    def mark_input(self) -> Callable[[], bool]:
        """Return a function that says whether the input that is waiting now has been processed."""
        return self._worker.mark_input()

    @property
    def has_ended(self) -> bool:
        """Whether the block has run, and its streams are over."""
        detail = self._worker.detail()
        return detail is not None and detail.done()

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        """Take the next samples (inputs, n). They are the scheduler's memory, so copy what you keep."""

    def generate(self) -> bool:
        """Emit the next samples of a source, or none for now. Return False at its end."""
        return True

    def pause(self) -> None:
        """Emit what is held back, now that the joiner expects no samples for a while."""

    def finish(self) -> None:
        """Emit and publish what is left, now that the input has ended."""

    def close(self) -> None:
        """Release files and threads, now that the flowgraph has stopped for any reason, of which lock() is one."""

    def resume(self) -> None:
        """Take up again what `close` released, now that the flowgraph runs again, as after unlock().

        GNU Radio has dropped the samples that were in its buffers.
        """

    def begin(self) -> None:
        """Get ready to run with new `peers`. This comes at every start, after any `resume`."""

    def update(self, **settings: Any) -> None:
        """Change arguments while the flowgraph runs, as GRC's sliders do. A change that is refused is only reported.

        An argument can change if the block has a method `_change_` + its name.
        """
        for name, value in settings.items():
            try:
                if name == "link" and value is not None:
                    self._offer_link(value)
                elif _same(value, self._arguments.get(name)):
                    continue
                elif (change := getattr(type(self), f"_change_{name}", None)) is None:
                    self.warn_once(notices.cannot_change(name))
                else:
                    change(self, value)
                    self._arguments[name] = value
            except InputError as error:
                self.warn(f"{name} is unchanged: {error}")

    def _offer_link(self, offered: Link | str | Path) -> None:
        link, old = as_link(offered), as_link(self._arguments.get("link") or offered)
        if fixed := shared_differences(old.to_dict(), link.to_dict()):
            self.warn_once(notices.cannot_change(f"the link's {next(iter(fixed))}"))
        elif link != old:
            self._change_link(link)
            self._arguments["link"] = link

    def _change_link(self, link: Any) -> None:
        """Follow a link that differs only in the receiver's own keys. Most blocks read none of them."""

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
        notices.say(self._name, text)

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.warn(text)

    def fail(self, error: Exception) -> None:
        """Record a fatal error; the block ends when it is next scheduled."""
        if self.error is None:
            self.error = error
            if self.print_errors:
                expected = isinstance(error, InputError | OSError)
                self.warn(f"stopped: {error if expected else ''.join(traceback.format_exception(error))}")


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return bool(one == other)


def _signature(types: Sequence[np.dtype]) -> gr.io_signature:
    return gr.io_signature.makev(len(types), len(types), [each.itemsize for each in types] or [0])
