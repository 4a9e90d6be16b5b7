"""The rate-1/2, K = 7 convolutional code (generators 133 and 171 octal), terminated with six zeros."""

import numpy as np

from ..phy.compiled import kernel
from .code import interleaver, to_bits

TAIL_BITS = 6
MAX_LLR = 1e4  # keeps single-precision path metrics exact enough
_GENERATORS = np.array([[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]], dtype=np.uint8)  # newest bit first

# A state holds the last six bits, the newest lowest. States s and s + 32 lead to 2s and 2s + 1, and the
# four branches send one pair of signs or its opposite. These are the signs from s to 2s.
_REGISTERS = (2 * np.arange(32)[:, None] >> np.arange(7)) & 1
_SIGNS = np.ascontiguousarray(1 - 2 * (_GENERATORS @ _REGISTERS.T % 2), dtype=np.float32)
_IMPOSSIBLE = np.float32(-1e9)


class ConvolutionalCode:
    """A Code for `size` bytes."""

    def __init__(self, size: int) -> None:
        self.bits = coded_length(8 * size)
        self._order = interleaver(self.bits)
        self._inverse_order = np.argsort(self._order)

    def encode(self, data: bytes) -> np.ndarray:
        return encode(to_bits(data))[self._order]

    def decode(self, llrs: np.ndarray) -> bytes:
        return _decode_bytes(np.ascontiguousarray(llrs, dtype=np.float32), self._inverse_order, _SIGNS).tobytes()

    def extrinsic(self, llrs: np.ndarray) -> np.ndarray:
        return extrinsic(np.clip(llrs[self._inverse_order], -MAX_LLR, MAX_LLR))[self._order]

    def parity_score(self, llrs: np.ndarray) -> float:
        """Each output through the other's generator gives the same bits, which takes no decoding to see."""
        signs = np.tanh(llrs[self._inverse_order].reshape(-1, 2) / 2).astype(float)
        checks = np.ones(len(signs) - TAIL_BITS)
        for output, delay in zip(*np.nonzero(_GENERATORS[::-1]), strict=True):
            checks *= signs[TAIL_BITS - delay : len(signs) - delay, output]
        return float(checks.sum() / np.sqrt(checks @ checks + 1e-30))


def coded_length(bits: int) -> int:
    return 2 * (bits + TAIL_BITS)


def encode(bits: np.ndarray) -> np.ndarray:
    """Return the coded_length(n) coded bits of n bits."""
    return np.stack([np.convolve(bits, taps) & 1 for taps in _GENERATORS], axis=1).ravel().astype(np.uint8)


def decode(llrs: np.ndarray) -> np.ndarray:
    """Return the most likely n bits, given LLRs (coded_length(n),): the Viterbi algorithm."""
    return _viterbi(np.ascontiguousarray(llrs, dtype=np.float32), _SIGNS)[:-TAIL_BITS]


def extrinsic(llrs: np.ndarray) -> np.ndarray:
    """Return what the other bits say of each coded bit, as LLRs: the max-log BCJR algorithm."""
    return _bcjr(np.ascontiguousarray(llrs, dtype=np.float32), _SIGNS)


@kernel
def _viterbi(llrs: np.ndarray, signs: np.ndarray) -> np.ndarray:
    steps = len(llrs) // 2
    from_upper = np.empty((steps, 64), np.uint8)  # [step, 32 * new bit + s]: the survivor left s + 32
    metric = np.full(64, _IMPOSSIBLE, np.float32)
    metric[0] = 0
    updated = np.empty(64, np.float32)
    for step in range(steps):
        first, second, level = llrs[2 * step], llrs[2 * step + 1], metric[0]
        for s in range(32):
            branch = signs[0, s] * first + signs[1, s] * second
            lower, upper = metric[s] - level, metric[s + 32] - level
            from_upper[step, s] = upper - branch > lower + branch
            from_upper[step, s + 32] = upper + branch > lower - branch
            updated[s] = max(lower + branch, upper - branch)
            updated[s + 32] = max(lower - branch, upper + branch)
        for s in range(32):
            metric[2 * s] = updated[s]
            metric[2 * s + 1] = updated[s + 32]
    bits = np.empty(steps, np.uint8)
    state = 0
    for step in range(steps - 1, -1, -1):
        bits[step] = state & 1
        state = (state >> 1) + 32 * int(from_upper[step, 32 * (state & 1) + (state >> 1)])
    return bits


@kernel
def _decode_bytes(llrs: np.ndarray, order: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Decode llrs[order] and pack the bits, in one call that needs no interpreter."""
    ordered = np.empty(len(order), np.float32)
    for index in range(len(order)):
        ordered[index] = min(max(llrs[np.uint64(order[index])], -MAX_LLR), MAX_LLR)
    bits, packed = _viterbi(ordered, signs), np.zeros((len(order) // 2 - TAIL_BITS) // 8, np.uint8)
    for index in range(8 * len(packed)):
        packed[index >> 3] |= bits[index] << (7 - (index & 7))
    return packed


@kernel
def _bcjr(llrs: np.ndarray, signs: np.ndarray) -> np.ndarray:
    steps = len(llrs) // 2
    half = np.float32(0.5)
    forward = np.full((steps + 1, 64), _IMPOSSIBLE, np.float32)
    forward[0, 0] = 0
    for step in range(steps):
        first, second, level = half * llrs[2 * step], half * llrs[2 * step + 1], forward[step, 0]
        for s in range(32):
            branch = signs[0, s] * first + signs[1, s] * second
            lower, upper = forward[step, s] - level, forward[step, s + 32] - level
            forward[step + 1, 2 * s] = max(lower + branch, upper - branch)
            forward[step + 1, 2 * s + 1] = max(lower - branch, upper + branch)

    result = np.empty(2 * steps, np.float32)
    backward = np.full(64, _IMPOSSIBLE, np.float32)
    backward[0] = 0
    earlier = np.empty(64, np.float32)
    same, opposite = np.empty(32, np.float32), np.empty(32, np.float32)  # best path with each sign pair
    for step in range(steps - 1, -1, -1):
        first, second, level = half * llrs[2 * step], half * llrs[2 * step + 1], backward[0]
        for s in range(32):
            branch = signs[0, s] * first + signs[1, s] * second
            even, odd = backward[2 * s] - level, backward[2 * s + 1] - level
            lower, upper = forward[step, s], forward[step, s + 32]
            same[s] = max(lower + even, upper + odd) + branch
            opposite[s] = max(lower + odd, upper + even) - branch
            earlier[s] = max(even + branch, odd - branch)
            earlier[s + 32] = max(even - branch, odd + branch)
        for s in range(64):
            backward[s] = earlier[s]
        for output in range(2):
            zero = one = _IMPOSSIBLE
            for s in range(32):
                positive = signs[output, s] > 0
                zero = max(zero, same[s] if positive else opposite[s])
                one = max(one, opposite[s] if positive else same[s])
            result[2 * step + output] = zero - one - llrs[2 * step + output]
    return result
