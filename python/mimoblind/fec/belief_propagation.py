"""The LDPC decoder: sum-product belief propagation, one row of the base graph at a time (layered).

A row's Z checks are independent, so every inner loop runs along them and vectorises. To keep those loops whole, a
column's beliefs are stored twice in a row, turned as the latest row that wrote them needed them.
"""

import numpy as np

from ..phy.compiled import kernel, leaf_kernel

_LANES = 16  # loops are padded to a multiple of this
_MOST = 60.0  # magnitude of an LLR or a message
_USUAL = 20.0  # mean magnitude to which stronger LLRs are scaled, so that clipping leaves their order
_CERTAIN = 500.0
_KNEE = 2.8  # log(1 + exp(-x)) is taken as (_KNEE - x)^2 / (4 _KNEE) below this, and as 0 above: within 0.06
_PATIENCE = 10  # iterations without a new low in the checks that fail


@kernel
def propagate(
    llrs: np.ndarray,
    places: np.ndarray,
    shape: tuple[int, int, int],
    fillers: tuple[int, int],
    first_edge: np.ndarray,
    column: np.ndarray,
    shift: np.ndarray,
    iterations: int,
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Decode codewords of this `shape` (blocks, columns, Z), whose bits at the flat `places` have these `llrs`.

    In each block, the bits from fillers[0] to fillers[1] are known zeros, and those before them are the data.
    Return the data as bytes, the extrinsic LLRs in that shape (of the columns that the rows take in), and whether
    every check holds.
    """
    blocks, columns, lifting = shape
    total = 1e-30
    for n in range(len(llrs)):
        total += min(abs(llrs[n]), 1e20)
    scale, most = np.float32(min(_USUAL * len(llrs) / total, 1.0)), np.float32(_MOST)
    heard = np.zeros(blocks * columns * lifting, np.float32)
    for n in range(len(llrs)):
        heard[np.uint64(places[n])] += min(max(scale * llrs[n], -most), most)

    data, holds = np.zeros(blocks * fillers[0], np.uint8), True
    for block in range(blocks):
        own, bits = heard[block * columns * lifting :], data[block * fillers[0] :]
        own[fillers[0] : fillers[1]].fill(_CERTAIN)
        beliefs, block_holds = _iterate(own, lifting, first_edge, column, shift, iterations)
        holds &= block_holds
        for n in range(fillers[0]):
            bits[n] = beliefs[n] < 0
        for n in range(len(beliefs)):
            own[n] = beliefs[n] - own[n]
    packed = np.zeros(len(data) // 8, np.uint8)
    for n in range(len(packed)):
        for bit in range(8):
            packed[n] |= data[np.uint64(8 * n + bit)] << (7 - bit)
    return packed, heard.reshape(shape), holds


@kernel
def _iterate(
    heard: np.ndarray, lifting: int, first_edge: np.ndarray, column: np.ndarray, shift: np.ndarray, iterations: int
) -> tuple[np.ndarray, bool]:
    """Return the LLRs of one block's bits given everything, and whether every check holds."""
    edges, width = first_edge[-1], (lifting + _LANES - 1) // _LANES * _LANES
    columns, degree = column[edges - 1] + 1, 0
    for row in range(len(first_edge) - 1):
        degree = max(degree, first_edge[row + 1] - first_edge[row])
    beliefs, turns = np.zeros((columns, lifting + width), np.float32), np.zeros(columns, np.int64)
    for c in range(columns):
        _store(beliefs[c], heard[c * lifting : (c + 1) * lifting], lifting)
    messages = np.zeros((edges, width), np.float32)  # from each check to each of its bits
    inputs, before = np.empty((degree, width), np.float32), np.empty((degree, width), np.float32)
    scratch = np.empty(width, np.float32)

    failing, fewest, stalls = 1, edges * lifting, 0
    for _ in range(iterations):
        for row in range(len(first_edge) - 1):
            first, count = first_edge[row], first_edge[row + 1] - first_edge[row]
            for i in range(count):
                c, source, own = column[first + i], messages[first + i], inputs[i]
                turned = beliefs[c, _onwards(shift[first + i] - turns[c], lifting) :]
                for z in range(width):
                    own[z] = turned[z] - source[z]
            _check_messages(inputs, count, before, scratch, messages[first:])
            for i in range(count):
                c, source, own = column[first + i], messages[first + i], inputs[i]
                for z in range(width):
                    own[z] += source[z]
                _store(beliefs[c], own, lifting)
                turns[c] = shift[first + i]
        failing = _failing_checks(beliefs, turns, lifting, first_edge, column, shift, scratch)
        fewest, stalls = min(fewest, failing), 0 if failing < fewest else stalls + 1
        if not failing or stalls >= _PATIENCE:
            break

    upright = np.empty(columns * lifting, np.float32)
    for c in range(columns):
        source, own = beliefs[c, _onwards(-turns[c], lifting) :], upright[c * lifting :]
        for z in range(lifting):
            own[z] = source[z]
    return upright, not failing


@leaf_kernel
def _onwards(turn: int, lifting: int) -> int:
    return turn + lifting * (turn < 0)


@leaf_kernel
def _store(twice: np.ndarray, values: np.ndarray, lifting: int) -> None:
    again = twice[lifting:]
    for z in range(len(values)):
        twice[z] = values[z]
    for z in range(len(values)):  # this overwrites the first copy's padding
        again[z] = values[z]


@leaf_kernel
def _check_messages(inputs: np.ndarray, count: int, before: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
    """Set each of the first `count` rows of `out` to the LLR of the XOR of all the other `inputs`."""
    most, head, tail = np.float32(_MOST), inputs[0], inputs[count - 1]
    for z in range(len(after)):
        before[1, z] = min(max(head[z], -most), most)
    for z in range(len(after)):
        after[z] = min(max(tail[z], -most), most)
    for i in range(1, count - 1):
        earlier, own, target = before[i], inputs[i], before[i + 1] if i < count - 2 else out[count - 1]
        for z in range(len(after)):
            target[z] = _box_plus(earlier[z], own[z])
    for i in range(count - 2, 0, -1):
        earlier, own, target = before[i], inputs[i], out[i]
        for z in range(len(after)):
            target[z] = _box_plus(earlier[z], after[z])
            after[z] = _box_plus(own[z], after[z])
    target = out[0]
    for z in range(len(after)):
        target[z] = after[z]


@leaf_kernel
def _box_plus(a: np.float32, b: np.float32) -> np.float32:
    """Return the LLR of the XOR of two bits."""
    together, apart, knee, zero = abs(a + b), abs(a - b), np.float32(_KNEE), np.float32(0)
    first, second = max(knee - together, zero), max(knee - apart, zero)
    return np.float32(0.5) * (together - apart) + np.float32(0.25 / _KNEE) * (first - second) * (first + second)


@leaf_kernel
def _failing_checks(
    beliefs: np.ndarray,
    turns: np.ndarray,
    lifting: int,
    first_edge: np.ndarray,
    column: np.ndarray,
    shift: np.ndarray,
    signs: np.ndarray,
) -> int:
    """Count the checks that the hard decisions break. A bit of which nothing is known breaks its checks."""
    failing, zero = 0, np.float32(0)
    for row in range(len(first_edge) - 1):
        signs.fill(1)
        for edge in range(first_edge[row], first_edge[row + 1]):
            turned = beliefs[column[edge], _onwards(shift[edge] - turns[column[edge]], lifting) :]
            for z in range(len(signs)):
                signs[z] *= np.float32(turned[z] > zero) - np.float32(turned[z] < zero)
        for z in range(lifting):
            failing += signs[z] <= zero
    return failing
