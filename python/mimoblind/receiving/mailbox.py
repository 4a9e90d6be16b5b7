"""Messages from one of our processes to another, pickled into memory that the two alone share.

A pipe only announces each message. Sending the samples through it would cost as much as decoding a clean burst.
"""

import copyreg
import io
import pickle
from collections.abc import Callable
from itertools import accumulate
from typing import IO, Any

import numpy as np

SLOTS = 3  # messages that may be under way
SLOT_BYTES = 1 << 24  # a longer message goes through the pipe
_LARGE = 1 << 12  # bytes from which an array lies beside the pickle
_ALIGNMENT = 64  # bytes; an array that is misaligned would make a kernel compile again


class Mailbox:
    """One end of a `pipe`, with `memory` of SLOTS * SLOT_BYTES, or none. It either sends or receives.

    The slots are used in turn, so a message is overwritten by the one SLOTS later.
    """

    def __init__(self, pipe: IO[bytes], memory: memoryview) -> None:
        self._pipe, self._memory, self._count = pipe, memory, 0

    def send(self, message: Any, reducers: dict[type, Callable] | None = None) -> None:
        """Pickle `message`. The `reducers` do that for their types, as in copyreg."""
        parts = _pickled(message, reducers or {})
        sizes = [len(part) for part in parts]
        *starts, total = _starts(sizes)
        slot = self._next_slot(total)
        whole = memoryview(bytearray(total)) if slot is None else slot
        for start, part in zip(starts, parts, strict=True):
            whole[start : start + len(part)] = part
        self._pipe.write(np.array([len(sizes), *sizes], dtype=np.int64).tobytes())
        if slot is None:
            self._pipe.write(whole)
        self._pipe.flush()

    def receive(self, lasting: bool) -> Any:
        """Wait for a message, or raise EOFError. Unless `lasting`, its arrays stay in their slot."""
        sizes = self._read(8 * int(self._read(8).view(np.int64)[0])).view(np.int64).tolist()
        *starts, total = _starts(sizes)
        slot = self._next_slot(total)
        whole = self._read(total).data if slot is None else slot
        text, *arrays = (whole[start : start + size] for start, size in zip(starts, sizes, strict=True))
        # NumPy's copy would hand the interpreter to another thread and back for each array.
        return pickle.loads(text, buffers=map(bytearray, arrays) if lasting else arrays)

    def _next_slot(self, size: int) -> memoryview | None:
        first, self._count = self._count % SLOTS * SLOT_BYTES, self._count + 1
        return self._memory[first : first + size] if size <= min(SLOT_BYTES, len(self._memory)) else None

    def _read(self, size: int) -> np.ndarray:
        if self._pipe.readinto((data := np.empty(size, np.uint8)).data) < size:  # type: ignore[attr-defined]
            raise EOFError
        return data


def _pickled(message: Any, reducers: dict[type, Callable]) -> list[memoryview]:
    """Return the pickle, and then the large arrays as they lie in memory."""
    arrays: list[pickle.PickleBuffer] = []
    pickler = pickle.Pickler(text := io.BytesIO(), 5, buffer_callback=arrays.append)
    pickler.dispatch_table = {**copyreg.dispatch_table, np.ndarray: _reduce_array, **reducers}
    pickler.dump(message)
    return [text.getbuffer(), *(array.raw() for array in arrays)]


def _reduce_array(array: np.ndarray) -> Any:
    """NumPy's own way imports two modules for each array, which takes longer than copying a burst."""
    if not array.flags.carray or array.dtype.kind not in "biufc":
        return array.__reduce_ex__(5)
    data = pickle.PickleBuffer(array.data) if array.nbytes >= _LARGE else bytearray(array.data)
    return np.ndarray, (array.shape, array.dtype, data)


def _starts(sizes: list[int]) -> list[int]:
    """Return where each part lies in a message, and where the last one's room ends."""
    return [0, *accumulate(size + -size % _ALIGNMENT for size in sizes)]
