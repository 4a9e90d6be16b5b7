"""How a block's inputs become one array of samples. The plain way is sample for sample."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Tag(NamedTuple):
    """A stream tag. `index` is a column of the samples that it comes with, and `value` is a PMT."""

    index: int  # type: ignore[assignment]
    key: str
    value: Any


class Input(NamedTuple):
    """What waits at one input port."""

    samples: np.ndarray  # (time,), or (time, rows) of a vector stream
    tags: list[Tag]  # in order
    ended: bool  # no sample follows these


class Joined(NamedTuple):
    """The next samples of all inputs."""

    samples: np.ndarray  # (rows, time)
    tags: list[Tag]
    used: list[int]  # samples taken from each port
    ended: bool  # no sample follows these
    paused: bool = False  # none follows for now


class Joiner:
    """Takes equally many samples from every input, and the tags of input 0. It ends with the shortest input."""

    # Whether the inputs may advance separately. Then each has a buffer of its own, and its tags are read.
    separate = False

    def awaited(self, ended: list[bool], waiting: Callable[[], list[int]]) -> list[bool]:
        """Return which inputs must have a sample before `join` is worth calling. `waiting` counts their samples."""
        return [not end for end in ended]

    def resume(self) -> None:
        """Note that the flowgraph runs again, and that the samples which were in its buffers are lost."""

    def join(self, inputs: Sequence[Input]) -> Joined:
        """Take as many samples as can be joined now, which may be none."""
        count = min(len(port.samples) for port in inputs)
        used = [count] * len(inputs)
        samples = rows_of([port.samples[:count] for port in inputs])
        return Joined(samples, [tag for tag in inputs[0].tags if tag.index < count], used, any_spent(inputs, used))


def rows_of(ports: Sequence[np.ndarray]) -> np.ndarray:
    """Return equally many samples of each port as (rows, time). Those of a lone port are not copied."""
    return np.stack(ports) if len(ports) > 1 else np.atleast_2d(ports[0].T)


def any_spent(inputs: Sequence[Input], used: Sequence[int]) -> bool:
    """Return whether an input has given its last sample."""
    return any(port.ended and count == len(port.samples) for port, count in zip(inputs, used, strict=True))
