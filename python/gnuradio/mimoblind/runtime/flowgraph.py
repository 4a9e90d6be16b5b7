"""A top block that runs to its end and reports its blocks' errors."""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import gr

from .base import Block, unowned_blocks

_CATCH_UP = 5.0  # seconds that a recording may take to be completed


class Flowgraph(gr.top_block):
    """Keeps the blocks that it connects alive for as long as it lives."""

    def __init__(self, name: str = "mimoblind") -> None:
        gr.top_block.__init__(self, name)
        self._blocks: list[Any] = []

    def connect(self, *endpoints: Any) -> None:
        self._adopt(endpoint[0] if isinstance(endpoint, tuple) else endpoint for endpoint in endpoints)
        super().connect(*endpoints)

    def msg_connect(self, source: Any, source_port: str, sink: Any, sink_port: str) -> None:
        self._adopt([source, sink])
        super().msg_connect(source, source_port, sink, sink_port)

    def join(self, sources: Sequence[Any], sink: Any) -> None:
        """Connect every output of `sources`, in order, to the inputs of `sink`."""
        outputs = [(block, port) for block in sources for port in range(block.output_signature().min_streams())]
        for port, output in enumerate(outputs):
            self.connect(output, (sink, port))

    def run_to_end(self, tick: Callable[[], bool | None] | None = None, timeout: float | None = None) -> None:
        """Run until the streams end, or `tick`, called ten times per second, returns True.

        Raises the first error of a block, KeyboardInterrupt on Ctrl-C, and TimeoutError after `timeout` seconds.
        """
        ours = [block for block in self._blocks if isinstance(block, Block)]
        for block in ours:
            block.print_errors = False
        ended = threading.Event()
        try:
            self.start()
        except RuntimeError as error:
            if "filesystem error" not in str(error):
                raise
            raise OSError(f"GNU Radio cannot keep its settings: {error}. Set HOME to a writable folder.") from None
        threading.Thread(target=self._wait_for, args=[ended], daemon=True).start()
        began = time.monotonic()
        try:
            while not ended.wait(0.1) and not any(block.error for block in ours) and not (tick and tick()):
                if timeout is not None and time.monotonic() - began > timeout:
                    raise TimeoutError(f"the flowgraph did not end within {timeout:g} seconds")
        finally:
            if any(block.error for block in ours):
                ended.wait(0.5)  # its neighbours are ending, and gr-uhd's source aborts if interrupted at that
            if not ended.is_set():
                try:
                    _complete_recordings(ours, ended)
                finally:
                    self.stop()
                    ended.wait(10)
        for block in ours:
            if block.error is not None:
                raise block.error

    def _wait_for(self, ended: threading.Event) -> None:
        gr.top_block_wait_unlocked(self._impl)
        ended.set()

    def _adopt(self, blocks: Any) -> None:
        for block in blocks:
            self._blocks.append(block)
            unowned_blocks.discard(block)


def _complete_recordings(blocks: list[Block], ended: threading.Event) -> None:
    """Wait until the recordings hold every sample that the other blocks have had, and give those no more.

    Stopping drops what is in the buffers, and a recorder is often behind the receiver beside it.
    """
    if not (recorders := [block for block in blocks if block.records]):
        return
    for block in blocks:
        if not block.records:
            block.discard_input()
    deadline = time.monotonic() + _CATCH_UP
    for block in recorders:
        has_caught_up = block.mark_input()
        while not (has_caught_up() or block.error or ended.is_set()) and time.monotonic() < deadline:
            time.sleep(0.005)
