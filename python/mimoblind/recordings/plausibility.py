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
    return bool((high - low > 100 and high > 170) or high == 255)


def likely_format(raw: np.ndarray) -> str | None:
    """Return the raw format that bytes clearly have, if any."""
    raw = raw.reshape(-1)
    if _is_float(raw.view("<i2").reshape(-1, 2)[raw.view("<u4") != 0]):
        return "cf32"
    for name, zero in (("cs8", 0), ("cu8", 128)):
        if _is_bytes((raw ^ np.uint8(zero)).view(np.int8).reshape(-1, 2)):
            return name
    return "cs16" if _is_short(raw.view(np.int8).reshape(-1, 2)[raw.view("<i2") != 0]) else None


def _is_float(halves: np.ndarray) -> bool:
    """Floats have both signs, exponents that lie close together, and low bits that are random or zero."""
    if len(halves) < _FEWEST:
        return False
    lower, upper = halves.T
    low, high = np.percentile(((upper & 0x7FFF) >> 7) - 127, (2, 98))
    if not (-40 < low <= high < 32 and high - low < 24 and 0.1 < np.mean(upper < 0) < 0.9):
        return False
    return _is_random((lower >> 8).astype(np.int8)) or bool(np.mean(lower == 0) > 0.9 and len(np.unique(upper)) > 16)


def _is_short(pairs: np.ndarray) -> bool:
    """The high byte of a 16-bit number gathers about zero. It repeats a small number's sign; else the low is random."""
    low, high = pairs.T
    if len(pairs) < _FEWEST or not _is_centred(high):
        return False
    small = np.mean(high == low >> 7) > 0.95 and 0.2 < np.mean(low < 0) < 0.8 and len(np.unique(low)) >= 16
    return bool(small) or _is_random(low[(high > 0) | (high < -1)])


def _is_random(values: np.ndarray) -> bool:
    """Return whether bytes spread evenly over their range."""
    counts = np.bincount(values.view(np.uint8) >> 5, minlength=8)
    return bool(len(values) >= _FEWEST and counts.min() > 0.6 * counts.max())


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
