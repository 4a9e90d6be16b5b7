"""The rate-1/2, K = 7 convolutional code (generators 133 and 171 octal), terminated with six zeros."""

from typing import Any

import numpy as np

from ..phy import simd
from ..phy.compiled import brief_kernel, empty, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, Vector, load, store
from .code import interleaver, to_bits

TAIL_BITS = 6
MAX_LLR = 1e4  # keeps single-precision path metrics exact enough
_GENERATORS = np.array([[1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1]], dtype=np.uint8)  # newest bit first
_TAPS = np.argwhere(_GENERATORS).tolist()  # (output, delay)

# A state holds the last six bits, the newest lowest. States s and s + 32 lead to 2s and 2s + 1, and the
# four branches send one pair of signs or its opposite. These are the signs from s to 2s.
_REGISTERS = (2 * np.arange(32)[:, None] >> np.arange(7)) & 1
_SIGNS = np.ascontiguousarray(1 - 2 * (_GENERATORS @ _REGISTERS.T % 2), dtype=np.float32)
# For each output, a word whose bit s is what state s sends for a new bit of 0
_SENT_FOR_ZERO = tuple(np.packbits(np.hstack([_SIGNS < 0, _SIGNS > 0]), bitorder="little").view("<i8").tolist())
_IMPOSSIBLE = -1e9
_IN_TURN: Any = np.int64(2)  # rows of metrics. For a plain integer, numba would compile what takes it once more.
_LEVELLED_EVERY = 8  # steps, after which the path metrics are brought back near zero


class ConvolutionalCode:
    """A Code for `size` bytes."""

    def __init__(self, size: int) -> None:
        self.bits = coded_length(8 * size)
        self._order = interleaver(self.bits)
        self._inverse_order = np.argsort(self._order)
        self._places = self._order % 2 * (8 * size + 8) + self._order // 2  # among `_outputs`

    def encode(self, data: bytes) -> np.ndarray:
        return _outputs(data).take(self._places)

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
    return _outputs(np.packbits(bits).tobytes())[:, : len(bits) + TAIL_BITS].T.ravel()


def _outputs(data: bytes) -> np.ndarray:
    """Return each generator's bits (2, 8 * len(data) + 8). One long integer is the quickest shift register."""
    register, outputs = int.from_bytes(data, "big") << 8, [0, 0]
    for output, delay in _TAPS:
        outputs[output] ^= register >> delay
    return to_bits(b"".join(each.to_bytes(len(data) + 1, "big") for each in outputs)).reshape(2, -1)


def decode(llrs: np.ndarray) -> np.ndarray:
    """Return the most likely n bits, given LLRs (coded_length(n),): the Viterbi algorithm."""
    packed = _decode_bytes(np.ascontiguousarray(llrs, dtype=np.float32), np.arange(len(llrs)), _SIGNS)
    return np.unpackbits(packed, count=len(llrs) // 2 - TAIL_BITS)


def extrinsic(llrs: np.ndarray) -> np.ndarray:
    """Return what the other bits say of each coded bit, as LLRs: the max-log BCJR algorithm."""
    return _bcjr(np.ascontiguousarray(llrs, dtype=np.float32), _SIGNS)


@leaf_kernel
def _branches(signs: np.ndarray, s: int, first: np.float32, second: np.float32) -> Vector:
    """Return the metrics of the branches from a vector of states s to 2s, given the LLRs of a step's two bits."""
    return load(signs, (0, s)) * first + load(signs, (1, s)) * second


@inner_kernel
def _from_zero_state(steps: int) -> np.ndarray:
    """Return room for the metrics (steps, states), with those of the first step."""
    metrics = empty((steps, 64), np.float32)
    for s in range(64):
        metrics[0, s] = _IMPOSSIBLE if s else 0
    return metrics


@leaf_kernel
def _advance(
    before: np.ndarray, after: np.ndarray, signs: np.ndarray, first: np.float32, second: np.float32
) -> tuple[int, int]:
    """Add, compare and select for one step. Return a word for each new bit, with bit s set if the survivor left
    state s + 32."""
    for_zero = for_one = 0
    for s in range(0, 32, LANES):
        branch, lower, upper = _branches(signs, s, first, second), load(before, s), load(before, s + 32)
        for_zero |= simd.exceeds(upper - branch, lower + branch) << s
        for_one |= simd.exceeds(upper + branch, lower - branch) << s
        low, high = simd.interleave(
            simd.maximum(lower + branch, upper - branch), simd.maximum(lower - branch, upper + branch)
        )
        store(after, 2 * s, low)
        store(after, 2 * s + LANES, high)
    return for_zero, for_one


@leaf_kernel
def _level(metrics: np.ndarray, step: int) -> None:
    if step % _LEVELLED_EVERY == 0:
        level = metrics[0]
        for s in range(0, 64, LANES):
            store(metrics, s, load(metrics, s) - level)


@leaf_kernel
def _is_codeword(llrs: np.ndarray, order: np.ndarray, packed: np.ndarray) -> bool:
    """Say whether the signs of llrs[order] are a codeword, as a strong signal's are. None is then likelier, and its
    bits are in `packed`."""
    state = byte = 0
    for step in range(len(order) // 2):
        first, second = llrs[np.uint64(order[2 * step])] < 0, llrs[np.uint64(order[2 * step + 1])] < 0
        bit = (_SENT_FOR_ZERO[0] >> state ^ first) & 1
        if bit != (_SENT_FOR_ZERO[1] >> state ^ second) & 1:
            return False
        state, byte = (2 * state + bit) & 63, (2 * byte + bit) & 255
        packed[np.uint64(step >> 3)] = byte << (~step & 7)
    return state == 0


@brief_kernel
def _decode_bytes(llrs: np.ndarray, order: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Run the Viterbi algorithm on llrs[order], and pack the bits."""
    steps, most = len(order) // 2, np.float32(MAX_LLR)
    packed, count = zeros((steps + 7) // 8, np.uint8), (steps - TAIL_BITS + 7) // 8
    if _is_codeword(llrs, order, packed):
        return packed[:count]
    from_upper, metrics = empty((steps, 2), np.int64), _from_zero_state(_IN_TURN)
    for step in range(steps):
        first = min(max(llrs[np.uint64(order[2 * step])], -most), most)
        second = min(max(llrs[np.uint64(order[2 * step + 1])], -most), most)
        _level(metrics[step & 1], step)
        from_upper[step, 0], from_upper[step, 1] = _advance(metrics[step & 1], metrics[~step & 1], signs, first, second)
    packed.fill(0)
    state = 0
    for step in range(steps - 1, -1, -1):
        packed[np.uint64(step >> 3)] |= (state & 1) << (~step & 7)
        survivors = from_upper[np.uint64(step), 1] if state & 1 else from_upper[np.uint64(step), 0]
        state = (state >> 1) + 32 * int(survivors >> (state >> 1) & 1)
    return packed[:count]


@kernel
def _bcjr(llrs: np.ndarray, signs: np.ndarray) -> np.ndarray:
    steps, half = len(llrs) // 2, np.float32(0.5)
    forward, backward = _from_zero_state(steps + 1), _from_zero_state(_IN_TURN)
    for step in range(steps):
        _level(forward[step], step)
        _advance(forward[step], forward[step + 1], signs, half * llrs[2 * step], half * llrs[2 * step + 1])

    result, barred = empty(2 * steps, np.float32), empty((2, 2, 32), np.float32)
    for output in range(2):
        for s in range(32):  # what keeps a branch from counting for a zero of this output, and for a one
            barred[output, 0, s] = _IMPOSSIBLE * (signs[output, s] < 0)
            barred[output, 1, s] = _IMPOSSIBLE * (signs[output, s] > 0)
    for taken in range(steps):
        step, later, earlier = steps - 1 - taken, backward[taken & 1], backward[~taken & 1]
        _level(later, taken)
        zero0 = one0 = zero1 = one1 = simd.splat(_IMPOSSIBLE)  # the best paths with each value of each output
        for s in range(0, 32, LANES):
            branch = _branches(signs, s, half * llrs[2 * step], half * llrs[2 * step + 1])
            even, odd = simd.deinterleave(load(later, 2 * s), load(later, 2 * s + LANES))
            lower, upper = load(forward, (step, s)), load(forward, (step, s + 32))
            same = simd.maximum(lower + even, upper + odd) + branch
            opposite = simd.maximum(lower + odd, upper + even) - branch
            store(earlier, s, simd.maximum(even + branch, odd - branch))
            store(earlier, s + 32, simd.maximum(even - branch, odd + branch))
            zero0, one0 = _sorted_paths(zero0, one0, same, opposite, barred[0], s)
            zero1, one1 = _sorted_paths(zero1, one1, same, opposite, barred[1], s)
        result[2 * step] = simd.largest(zero0) - simd.largest(one0) - llrs[2 * step]
        result[2 * step + 1] = simd.largest(zero1) - simd.largest(one1) - llrs[2 * step + 1]
    return result


@leaf_kernel
def _sorted_paths(
    zero: Vector, one: Vector, same: Vector, opposite: Vector, barred: np.ndarray, s: int
) -> tuple[Vector, Vector]:
    """Raise the best metrics with a zero and with a one to those of the paths with each pair of signs."""
    not_zero, not_one = load(barred, (0, s)), load(barred, (1, s))
    zero = simd.maximum(zero, simd.maximum(same + not_zero, opposite + not_one))
    return zero, simd.maximum(one, simd.maximum(same + not_one, opposite + not_zero))
