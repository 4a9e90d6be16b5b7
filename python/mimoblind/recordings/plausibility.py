"""Telling from bytes that carry no metadata how they were stored.

Each test answers only on strong evidence, since a refusal of a good file is worse than a missed hint.
"""

import numpy as np

from .sample_types import SampleType
from .storage import ENDLESS, HEAD_BYTES, Source

_LOOKS = 16  # places in a file that are looked at
_FEWEST = 256  # numbers that make evidence
_UNIFORM_BYTE = 73.9  # standard deviation of a byte that is uniformly random
_CANONICAL = (0x7F800000, 0x7FC00000, 0x7FFFFFFF)  # infinity and NaN as programs write them, without the sign


def probe(source: Source, frame: int) -> np.ndarray:
    """Return (places, bytes) from across a source, each starting on a multiple of `frame` bytes."""
    size = HEAD_BYTES if source.size == ENDLESS else source.size
    step = np.lcm(frame, 16)
    count = min(size, HEAD_BYTES) // step * step
    starts = np.linspace(0, (size - count) // step, min(_LOOKS, max(size // HEAD_BYTES, 1))).astype(np.int64) * step
    return np.array(
        [np.frombuffer(source.read(int(start), int(count)).ljust(count, b"\0"), np.uint8) for start in starts]
    )


def is_garbage_as_float(raw: bytes) -> bool:
    """Return whether bytes, read as float32, spread over more orders of magnitude than any signal does."""
    words = np.frombuffer(raw, "<u4", len(raw) // 4) & 0x7FFFFFFF
    words = words[(words != 0) & ~np.isin(words, _CANONICAL)]
    if len(words) < _FEWEST:
        return False
    exponents = words >> 23
    low, high = np.percentile(exponents, (10, 90))
    return bool((high - low > 100 and high > 170) or high == 255 or np.median(exponents) == 0)


def likely_format(raw: np.ndarray) -> str | None:
    """Return the raw format that bytes clearly have, if any."""
    raw = raw.reshape(-1)
    for name, words in (("cf64", raw.view("<u8")), ("cf32", raw.view("<u4"))):
        if _is_float(words[words != 0], 8 * words.itemsize):
            return name
    for name, zero in (("cs8", 0), ("cu8", 128)):
        if _is_bytes((raw ^ np.uint8(zero)).view(np.int8).reshape(-1, 2)):
            return name
    words = raw.view("<i2")
    low, high = words[words != 0].view(np.int8).reshape(-1, 2).T
    if len(low) >= _FEWEST and len(np.unique(low)) >= 16 and _is_centred(high) and high.std() < 0.6 * low.std():
        return "cs16"
    return None


def _is_float(words: np.ndarray, bits: int) -> bool:
    """Floats have both signs, exponents that lie close together, and low bits that are random or zero."""
    if len(words) < _FEWEST:
        return False
    top = (words >> words.dtype.type(bits - 16)).astype(np.int32)
    exponents = ((top & 0x7FFF) >> 7) - 127 if bits == 32 else ((top & 0x7FFF) >> 4) - 1023
    low, high = np.percentile(exponents, (2, 98))
    if not (-40 < low <= high < 32 and high - low < 24 and 0.1 < np.mean(top >> 15) < 0.9):
        return False
    lowest = (words & words.dtype.type(0xFFFF)).astype(np.uint16).view(np.int16)
    if bits == 64:  # two float32 numbers would also pass, but then the lower one has an exponent too
        return not _is_float((words & np.uint64(0xFFFFFFFF)).astype(np.uint32), 32) and high > -5 and low > -20
    random = len(np.unique(lowest)) > _FEWEST / 2 and np.mean(np.abs(lowest.astype(np.int32)) > 28672) > 0.06
    return bool(random or (np.mean(lowest == 0) > 0.9 and len(np.unique(top)) > 16))


def _is_bytes(pairs: np.ndarray) -> bool:
    """8-bit I and Q are alike and gather smoothly about zero, whereas a wider number's low byte is random."""
    pairs = pairs[pairs.view("<i2")[:, 0] != 0]
    strong = pairs[(pairs[:, 1] > 1) | (pairs[:, 1] < -2)]
    if len(strong) < max(_FEWEST, len(pairs) / 50) or not _is_centred(pairs):
        return False
    centre, beside = np.count_nonzero(np.isin(pairs, (-1, 0))), np.count_nonzero(np.isin(pairs, (-2, 1)))
    alike = 0.7 * pairs[:, 0].std() < pairs[:, 1].std() < 1.4 * pairs[:, 0].std()
    return bool(alike and strong[:, 0].std() < 0.75 * _UNIFORM_BYTE and 0 < centre < 3 * beside)


def _is_centred(values: np.ndarray) -> bool:
    return bool(values.std() < 0.75 * _UNIFORM_BYTE and abs(values.mean()) < 16)


def is_one_antenna(raw: np.ndarray, kind: SampleType, channels: int) -> bool:
    """Return whether bytes that might be interleaved channels are clearly one oversampled signal.

    In one signal, every sample is correlated with the next in the same way, and more than with one `channels`
    on. Among interleaved antennas, the sample `channels` on is the same antenna's next, and the most alike.
    """
    samples = np.nan_to_num(kind.decode(raw.reshape(-1).copy()), posinf=0, neginf=0).view(np.complex64)
    if len(samples) < _FEWEST * channels:
        return False
    frames = samples.astype(complex).reshape(len(raw), -1, channels)
    stream = (frames - frames.mean(axis=1, keepdims=True)).reshape(len(raw), -1)
    now = stream[:, :-channels].conj()
    by_channel = (stream[:, 1 : 1 - channels] * now).reshape(-1, channels).mean(axis=0)
    next_one, far = by_channel.mean(), abs(np.mean(stream[:, channels:] * now))
    noise = 5 * np.sqrt(np.mean(np.abs(stream) ** 4) * channels / now.size)
    return bool(
        abs(next_one) > 1.05 * far + noise and np.abs(by_channel - next_one).max() < 0.1 * abs(next_one) + noise
    )
