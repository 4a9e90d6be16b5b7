"""Matrices in MATLAB and Octave files of versions 5 to 7. SciPy's reader would load a whole matrix into memory."""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .archives import MAX_MEMBERS
from .array_files import Variable, arrangement, choose
from .recording import ENDLESS, Piece, Recording, piece_samples
from .storage import Hints, Run, Source, read_frames, without_invalid

MATLAB_MAGIC = b"MATLAB "
_HEADER_BYTES, _MATRIX, _COMPRESSED, _COMPLEX_FLAG = 128, 14, 15, 0x800
_NUMERIC_CLASSES, _CONTAINER_CLASSES = range(6, 16), (1, 2)
_NOTABLE_BYTES = 1 << 13  # of a structure, from which it might hold samples
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


class _Element(NamedTuple):
    """A tagged run of bytes, of which the whole file is made."""

    type: int
    offset: int
    size: int
    end: int  # after its padding


def open_matlab(path: Path, source: Source, hints: Hints) -> list[Recording]:
    order = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}.get(source.read(_HEADER_BYTES - 4, 4))
    if order is None or source.size == ENDLESS:
        raise InputError(
            f"{source.name} is piped, damaged, or not of MATLAB version 5 or later. Save it with save -v7."
        )
    variables: dict[str, Variable] = {}
    offset = _HEADER_BYTES
    try:
        for count in itertools.count():
            if offset + 8 > source.size:
                break
            if count == MAX_MEMBERS:
                raise InputError(f"{source.name} is over the limit of {MAX_MEMBERS} variables. Save the samples alone.")
            element = _element(source, offset, order)
            inner, start, offset = source, offset, element.offset + element.size
            if element.type == _COMPRESSED:
                inner, start = Source(source.name, partial(_inflate, source, element.offset), 1 << 40), 0
            found = _matrix(inner, _element(inner, start, order), order, hints)
            for name in found.keys() & variables.keys():
                hints.warn(f"{source.name} holds {name} more than once, and only the last is read.")
            variables |= found
        if offset != source.size and not 0 < source.size - offset < 8:
            hints.warn(f"{source.name} is cut off inside its last variable, and any later ones are missing.")
        return choose(path, variables, hints)
    except (struct.error, KeyError, IndexError):
        raise InputError(f"{source.name} is damaged or cut off. Save it again.") from None


def _element(source: Source, offset: int, order: str) -> _Element:
    kind, size = struct.unpack(f"{order}II", source.read(offset, 8))
    if kind >> 16:  # up to four bytes, packed into the tag
        return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + 8)
    return _Element(kind, offset + 8, size, offset + 8 + size + -size % 8)


def _matrix(source: Source, matrix: _Element, order: str, hints: Hints) -> dict[str, Variable]:
    """Return the numeric matrix in an element under its name, or nothing."""
    if matrix.type != _MATRIX or not matrix.size:
        return {}
    flags = _element(source, matrix.offset, order)
    (bits,) = struct.unpack(f"{order}I", source.read(flags.offset, 4))
    if bits & 0xFF not in (*_NUMERIC_CLASSES, *_CONTAINER_CLASSES):
        return {}
    dimensions = _element(source, flags.end, order)
    label = _element(source, dimensions.end, order)
    rank = min(dimensions.size // 4, 32)
    shape = struct.unpack(f"{order}{rank}I", source.read(dimensions.offset, 4 * rank))
    name = source.read(label.offset, min(label.size, 256)).decode("latin-1")
    if bits & 0xFF in _CONTAINER_CLASSES:
        if matrix.size > _NOTABLE_BYTES and hints.array is None:
            hints.warn(f"{name} in {source.name} is a structure or cell array, whose contents are not read.")
        return {}
    real = _element(source, label.end, order)

    def first_value() -> float:
        dtype = np.dtype(order + _TYPES[real.type])
        return float(np.frombuffer(source.read(real.offset, 8).ljust(8, b"\0"), dtype)[0])

    def open_matrix() -> Recording:
        if not bits & _COMPLEX_FLAG:
            raise InputError(f"{name} in {source.name} is real-valued, and a link needs I/Q. Save complex(I, Q).")
        parts = [real, _element(source, real.end, order)]
        return _recording(source, shape, [(part, np.dtype(order + _TYPES[part.type])) for part in parts], hints)

    return {name: Variable(shape, bool(bits & _COMPLEX_FLAG), open_matrix, first_value)} if name else {}


def _recording(
    source: Source, shape: tuple[int, ...], parts: list[tuple[_Element, np.dtype]], hints: Hints
) -> Recording:
    """Stream a matrix, whose real parts all come before its imaginary parts."""
    channels, length, interleaved = arrangement(source.name, shape, column_major=True)
    if any(element.size != math.prod(shape) * dtype.itemsize for element, dtype in parts):
        raise InputError(f"{source.name} is damaged: a matrix is not of the size that it states. Save it again.")
    columns = [slice(None)] if interleaved else [slice(k, k + 1) for k in range(channels)]
    width = channels if interleaved else 1

    def numbers(element: _Element, dtype: np.dtype, column: int, first: int) -> Iterator[np.ndarray]:
        frame = width * dtype.itemsize
        run = Run(element.offset + column * length * frame, length * frame)
        for raw in read_frames(source, [run], frame, first, piece_samples(channels), hints.warn):
            yield raw.view(dtype).reshape(-1, width)

    def arrays(first: int) -> Iterator[np.ndarray]:
        readers = [numbers(*part, column, first) for column in range(len(columns)) for part in parts]
        for blocks in zip(*readers, strict=False):
            count = min(map(len, blocks))
            samples = np.empty((count, channels), np.complex64)
            with np.errstate(over="ignore", invalid="ignore"):
                for column, real, imaginary in zip(columns, blocks[::2], blocks[1::2], strict=True):
                    samples.real[:, column], samples.imag[:, column] = real[:count], imaginary[:count]
            yield samples

    def pieces(first: int = 0) -> Iterator[Piece]:
        return (Piece(samples.T) for samples in without_invalid(arrays(first), source.name, hints.warn))

    return Recording(files=(), channels=channels, sample_rate=None, length=length, pieces=pieces, format="MATLAB")


@contextmanager
def _inflate(source: Source, offset: int) -> Iterator["_Inflated"]:
    with source.open() as file:
        file.seek(offset)
        yield _Inflated(file)


class _Inflated:
    """Reads forwards through a zlib stream."""

    def __init__(self, file: Any) -> None:
        self._file, self._inflater, self._position = file, zlib.decompressobj(), 0

    def seek(self, position: int) -> None:
        while self._position < position and self._next(min(position - self._position, 1 << 20)):
            pass

    def readinto(self, buffer: Any) -> int:
        view, count = memoryview(buffer), 0
        while count < len(view) and (more := self._next(len(view) - count)):
            view[count : count + len(more)] = more
            count += len(more)
        return count

    def _next(self, most: int) -> bytes:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(1 << 16)
            if (more := self._inflater.decompress(packed, most)) or not packed:
                self._position += len(more)
                return more
        return b""
