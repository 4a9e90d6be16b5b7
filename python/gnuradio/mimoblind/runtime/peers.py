"""Which of our blocks run in one flowgraph.

GNU Radio tells a block nothing of its flowgraph. But it starts every block before it lets any work, so those that
start between one call of work and the next belong together.
"""

import threading
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .base import Block


class Peers:
    """The blocks that were started together. unlock() starts them all again, as new Peers."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.shared: dict[Hashable, Any] = {}  # whatever they keep in common
        self.sealed = False

    @property
    def latency(self) -> int:
        """Samples that must follow a burst to push it through a chain of one block of each kind."""
        kinds = {type(block) for block in self.blocks}
        return sum(max(block.latency for block in self.blocks if type(block) is kind) for kind in kinds)

    @property
    def readers_have_ended(self) -> bool:
        """Whether there are blocks with stream inputs, and all have ended."""
        readers = [block for block in self.blocks if block.has_inputs]
        return bool(readers) and all(block.has_ended for block in readers)

    def seal(self) -> None:
        """Note that work has begun, so that blocks which start later are another flowgraph's."""
        global _forming
        if not self.sealed:
            with _lock:
                if not self.sealed:
                    self.sealed, _forming = True, Peers()
                    self._warn_of_twins()

    def leave(self, block: "Block") -> None:
        """Forget a block whose flowgraph stopped before any work was done."""
        with _lock:
            if not self.sealed and block in self.blocks:
                self.blocks.remove(block)

    def _warn_of_twins(self) -> None:
        claims = [block.claim for block in self.blocks]
        for place, (block, claim) in enumerate(zip(self.blocks, claims, strict=True)):
            if claim is not None and claim in claims[:place]:
                block.warn_once(
                    f"two of these blocks have the same link and {claim.what}, so a receiver that hears both "
                    "cannot tell them apart. Give each its own number."
                )


_lock = threading.Lock()
_forming = Peers()


def join_peers(block: "Block") -> Peers:
    """Add a block that is starting to the flowgraph that is starting, and return that flowgraph's blocks."""
    with _lock:
        _forming.blocks.append(block)
        return _forming
