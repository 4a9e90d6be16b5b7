"""Tagged streams: bursts whose first sample carries their length, as in-tree packet blocks use them."""

from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError

from ..runtime.base import Block, Tag

LENGTH_KEY = "packet_len"
MAX_BURST_SAMPLES = 1 << 24


def burst_tags(length: int, others: Iterable[Tag] = (), key: str = LENGTH_KEY) -> list[Tag]:
    """Return the tags of a burst's first sample: its length, and `others` but for an old length."""
    return [Tag(0, key, pmt.from_long(length)), *(tag._replace(index=0) for tag in others if tag.key != key)]


class BurstBlock(Block):
    """A stage block that maps each burst of a tagged stream to another. Override `transform`.

    Samples outside bursts are dropped. With `fixed_length`, the stream is instead cut into bursts of that
    many samples. The tags on a burst's first sample are passed on. `ports` are the arguments of Block.
    """

    def __init__(self, name: str, length_key: str = LENGTH_KEY, fixed_length: int = 0, **ports: Any) -> None:
        super().__init__(name, **ports)
        self._length_key, self._fixed_length = length_key, fixed_length
        self._pieces: deque[np.ndarray] = deque()
        self._tags: list[Tag] = []
        self._missing = 0  # samples that the burst being gathered still lacks
        self._interrupted = False  # by lock(), which may have cost it samples
        self._untagged = 0  # samples dropped before any burst

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray | None:
        """Return the output (outputs, any length), or None, for `burst` (inputs, length).

        `tags` may be added to. An InputError skips the burst with a warning.
        """
        raise NotImplementedError

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        position = 0
        lengths = deque(tag for tag in tags if tag.key == self._length_key)
        if self._interrupted and lengths:
            self._interrupted = False
            if lengths[0].index < self._missing:
                self.warn("a burst lost samples when the flowgraph was locked, and is dropped.")
                self._pieces.clear()
                self._missing = 0
        while position < samples.shape[1]:
            if not self._missing:
                while lengths and lengths[0].index < position:
                    lengths.popleft()
                if self._fixed_length:
                    self._missing = self._fixed_length
                elif lengths:
                    position, self._missing = lengths[0].index, self._length_of(lengths[0])
                else:
                    self._note_untagged(samples.shape[1] - position)
                    return
                self._untagged = -1
                self._tags = [tag for tag in tags if tag.index == position]
            self._pieces.append(samples[:, position : position + self._missing].copy())
            position += self._pieces[-1].shape[1]
            self._missing -= self._pieces[-1].shape[1]
            if not self._missing:
                self._complete()

    def resume(self) -> None:
        self._interrupted = bool(self._missing) and not self._fixed_length

    def finish(self) -> None:
        if self._missing:
            self.warn(f"the stream ended {self._missing} samples before its last burst did, which is dropped.")

    def _length_of(self, tag: Tag) -> int:
        length = pmt.to_python(tag.value)
        if not isinstance(length, int) or not 1 <= length <= MAX_BURST_SAMPLES:
            raise InputError(f"the tag {tag.key} = {length!r} is no length from 1 to {MAX_BURST_SAMPLES}.")
        return length

    def _note_untagged(self, count: int) -> None:
        if self._untagged == 0:
            self.warn(f"dropping samples until a {self._length_key} tag. Stream to Tagged Stream adds them.")
        self._untagged += count * (self._untagged >= 0)

    def _complete(self) -> None:
        burst = np.hstack(list(self._pieces))
        self._pieces.clear()
        self._interrupted = False
        try:
            result = self.transform(burst, self._tags)
        except InputError as error:
            self.warn(f"burst skipped: {error}")
            return
        if result is not None:
            self.emit(result, burst_tags(result.shape[-1], self._tags, self._length_key))
