"""The LDPC decoder: sum-product belief propagation, one row of the base graph at a time (layered).

A row's Z checks are independent, so each vector holds several of them. To keep the vectors whole, a
column's beliefs are stored twice in a row, turned as the latest row that wrote them needed them.
"""

import numpy as np

from ..phy import rows, simd
from ..phy.compiled import empty, inner_kernel, kernel, leaf_kernel, zeros
from ..phy.simd import LANES, Vector, load, store

_MOST = 60.0  # magnitude of an LLR or a message
_USUAL = 20.0  # mean magnitude to which stronger LLRs are scaled, so that clipping leaves their order
_CERTAIN = 500.0
_KNEE = 2.8  # log(1 + exp(-x)) is taken as (_KNEE - x)^2 / (4 _KNEE) below this, and as 0 above: within 0.06
_PATIENCE = 10  # iterations without a new low in the checks that fail
_SET_BITS = np.array([bin(mask).count("1") for mask in range(1 << LANES)])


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
    sizes = simd.splat(0)
    for n in range(0, len(llrs), LANES):
        sizes += simd.minimum(simd.absolute(simd.load_padded(llrs, n)), 1e20)
    total = simd.total(sizes) + 1e-30
    scale, most = np.float32(min(_USUAL * len(llrs) / total, 1.0)), np.float32(_MOST)
    heard = zeros(blocks * columns * lifting, np.float32)
    for n in range(len(llrs)):
        heard[np.uint64(places[n])] += min(max(scale * llrs[n], -most), most)

    data, holds = zeros(blocks * fillers[0], np.uint8), True
    for block in range(blocks):
        own, bits = heard[block * columns * lifting :], data[block * fillers[0] :]
        own[fillers[0] : fillers[1]].fill(_CERTAIN)
        beliefs, block_holds = _iterate(own, lifting, first_edge, column, shift, iterations)
        holds &= block_holds
        for n in range(fillers[0]):
            bits[n] = beliefs[n] < 0
        for n in range(len(beliefs)):
            own[n] = beliefs[n] - own[n]
    packed = zeros(len(data) // 8, np.uint8)
    for n in range(len(packed)):
        byte = 0
        for bit in range(8):
            byte = 2 * byte + data[np.uint64(8 * n + bit)]
        packed[n] = byte
    return packed, heard.reshape(shape), holds


@inner_kernel
def _iterate(
    heard: np.ndarray, lifting: int, first_edge: np.ndarray, column: np.ndarray, shift: np.ndarray, iterations: int
) -> tuple[np.ndarray, bool]:
    """Return the LLRs of one block's bits given everything, and whether every check holds."""
    edges, width = first_edge[-1], rows.whole_vectors(lifting)
    columns, degree = column[edges - 1] + 1, 0
    for row in range(len(first_edge) - 1):
        degree = max(degree, first_edge[row + 1] - first_edge[row])
    beliefs, turns = zeros((columns, lifting + width), np.float32), zeros(columns, np.int64)
    for c in range(columns):
        for z in range(width - LANES, -1, -LANES):
            _store_twice(beliefs[c], z, simd.load_padded(heard, c * lifting + z), lifting)
    messages = zeros((edges, width), np.float32)  # from each check to each of its bits
    inputs, others = empty((degree, width), np.float32), empty((degree + 1, width), np.float32)

    failing, fewest, stalls = 1, edges * lifting, 0
    for _ in range(iterations):
        for row in range(len(first_edge) - 1):
            own = slice(first_edge[row], first_edge[row + 1])
            _update_row(beliefs, turns, lifting, column[own], shift[own], messages[own], inputs, others)
        failing = _failing_checks(beliefs, turns, lifting, first_edge, column, shift, others[0])
        fewest, stalls = min(fewest, failing), 0 if failing < fewest else stalls + 1
        if not failing or stalls >= _PATIENCE:
            break

    upright = empty(columns * lifting, np.float32)
    for c in range(columns):
        for z in range(0, lifting, LANES):  # the next column overwrites this one's padding
            simd.store_within(upright, c * lifting + z, load(beliefs, (c, _onwards(-turns[c], lifting) + z)))
    return upright, not failing


@leaf_kernel
def _onwards(turn: int, lifting: int) -> int:
    return turn + lifting * (turn < 0)


@leaf_kernel
def _store_twice(twice: np.ndarray, z: int, values: Vector, lifting: int) -> None:
    """Call this from the last vector to the first, so that the second copy overwrites the first one's padding."""
    store(twice, z, values)
    store(twice, lifting + z, values)


@leaf_kernel
def _update_row(
    beliefs: np.ndarray,
    turns: np.ndarray,
    lifting: int,
    column: np.ndarray,
    shift: np.ndarray,
    messages: np.ndarray,
    inputs: np.ndarray,
    others: np.ndarray,
) -> None:
    """Tell each bit of a row the LLR of the XOR of the row's other bits.

    `inputs` is room for what each bit says. others[i] takes the XOR of the bits before bit i, and others[0] that
    of the bits after it.
    """
    last, width = len(column) - 1, messages.shape[1]
    for i in range(last + 1):
        c = column[i]
        first = _onwards(shift[i] - turns[c], lifting)
        for z in range(0, width, LANES):
            own = load(beliefs, (c, first + z)) - load(messages, (i, z))
            store(inputs, (i, z), own)
            if i < last:
                store(others, (i + 1, z), _box_plus(load(others, (i, z)), own) if i else _limited(own, _MOST))
    for i in range(last, -1, -1):
        twice = beliefs[column[i]]
        for z in range(width - LANES, -1, -LANES):
            own, message = load(inputs, (i, z)), load(others, (i, z))
            if i == last:
                store(others, (0, z), _limited(own, _MOST))
            elif i:
                after = load(others, (0, z))
                message = _box_plus(message, after)
                store(others, (0, z), _box_plus(own, after))
            store(messages, (i, z), message)
            _store_twice(twice, z, own + message, lifting)
        turns[column[i]] = shift[i]


@leaf_kernel
def _limited(values: Vector, most: float) -> Vector:
    return simd.minimum(simd.maximum(values, -most), most)


@leaf_kernel
def _box_plus(a: Vector, b: Vector) -> Vector:
    """Return the LLR of the XOR of two bits."""
    together, apart = simd.absolute(a + b), simd.absolute(a - b)
    first, second = simd.maximum(_KNEE - together, 0), simd.maximum(_KNEE - apart, 0)
    return 0.5 * (together - apart) + 0.25 / _KNEE * (first - second) * (first + second)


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
    failing = lifting * (len(first_edge) - 1)
    for row in range(len(first_edge) - 1):
        for edge in range(first_edge[row], first_edge[row + 1]):
            c, is_first = column[edge], edge == first_edge[row]
            first = _onwards(shift[edge] - turns[c], lifting)
            for z in range(0, lifting, LANES):
                sign = _limited(1e30 * load(beliefs, (c, first + z)), 1.0)
                store(signs, z, sign if is_first else sign * load(signs, z))
        for z in range(0, lifting, LANES):
            failing -= _SET_BITS[simd.exceeds(simd.load_padded(signs[:lifting], z), 0)]
    return failing
