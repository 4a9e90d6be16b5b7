"""One receive antenna's echo through paths that hold still: its taps, and a weight for each of the `products`.

The columns are the signal at each tap; each product through the paths found so far; their image in the receiver's
mixer; and DC. All but the first kind are weak, so single precision will do for them.
"""

import numpy as np

from ..phy import simd
from ..phy.compiled import empty, inner_kernel, kernel, zeros
from ..phy.rows import inner_product, whole_vectors
from ..phy.simd import LANES, load, store
from ..receiving.delayed_rows import add_rows, block_products
from .products import PRODUCT_LAGS, PRODUCT_WEIGHTS, PRODUCTS, add_through, make_products
from .regression import centred_parts, column_starts, combination, correlations, single_line
from .selection import select
from .terms import SPARE

_PRODUCT_LAGS = tuple((lags.start, len(lags)) for lags in PRODUCT_LAGS)


@kernel
def fit_still_echo(
    signal: np.ndarray,
    heard: np.ndarray,
    first: int,
    learnt: tuple[int, int],
    paths: np.ndarray,
    taps: tuple[int, int],
    given_gram: np.ndarray,
    is_fitted: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the echo in `heard` without DC, the products' weights (antennas, PRODUCT_WEIGHTS), and the Gram matrix.

    Args:
        signal: what was sent, split (antennas, 2, time), at about unit power.
        heard: (n,), from the signal's column `first` on.
        learnt: the first sample of `heard` to learn from, and the one after the last.
        paths: (antennas, lags), with lag 0 in the middle.
        taps: the first of those lags to fit, counted from 0, and the one after the last.
        given_gram: that of the signal at every lag of `paths` or, if this model `is_fitted` already, the result then.
    """
    antennas, kept, target = len(signal), taps[1] - taps[0], heard[learnt[0] : learnt[1]]
    linear, lags = antennas * kept, empty((antennas, 2), np.int64)
    for q in range(antennas):
        lags[q, 0], lags[q, 1] = taps[0] - paths.shape[1] // 2, kept
    lines, unit = _lines(signal, paths, first, len(heard))
    values, starts = lines.reshape(-1), _starts(lags, lines.shape[1], first + learnt[0])
    parts, total = centred_parts(target, True)
    scaled, level = single_line(parts, total, first * 0, whole_vectors(len(target))), np.sqrt(total)

    cross = empty(len(starts), np.complex128)
    for j, value in enumerate(correlations(signal, lags, linear, parts, first + learnt[0])):
        cross[j] = value
    for j in range(linear, len(starts)):
        cross[j] = inner_product(scaled[0], values[starts[j] :]) * level
    gram = given_gram
    if not is_fitted:
        sums = block_products(scaled[:0], values, starts, np.ones(len(target), np.float32), first * 0 + 1, len(target))
        gram = empty((len(starts), len(starts)), np.complex128)
        for i in range(len(starts)):
            for j in range(len(starts)):
                row, column = i // kept * paths.shape[1] + i % kept, j // kept * paths.shape[1] + j % kept
                gram[i, j] = given_gram[row + taps[0], column + taps[0]] if max(i, j) < linear else sums[j, i, 0]
    weights = select(gram, cross, total, len(target))

    echo, gains = combination(signal, lags, weights, first, len(heard)), empty(len(starts), np.complex64)
    product_weights, used = empty(antennas * PRODUCT_WEIGHTS, np.complex128), 0
    for j in range(linear, len(starts) - 1):
        gains[used], starts[used] = weights[j] * (1 / (level + 1e-300)), starts[j] - learnt[0]
        used += weights[j] != 0
    for j in range(len(product_weights)):
        product_weights[j] = weights[linear + j] * (1 / unit)
    weak = zeros((1, len(heard)), np.complex64)
    add_rows(weak, gains[:used].reshape(1, used, 1), values, starts[:used], used)
    for n in range(len(heard)):
        echo[n] += complex(weak[0, n].real * level, weak[0, n].imag * level)
    return echo, product_weights.reshape(antennas, PRODUCT_WEIGHTS), gram


@inner_kernel
def _lines(signal: np.ndarray, paths: np.ndarray, first: int, count: int) -> tuple[np.ndarray, float]:
    """Return complex64 lines at the signal's times: the signals, their products, the image, and DC. Also return the
    strongest path, which is the unit of the products and the image. Those have `count` samples from `first`."""
    antennas, at, width = len(signal), first + paths.shape[1] // 2, whole_vectors(signal.shape[2]) + SPARE
    lines = zeros((antennas * (1 + PRODUCTS) + 2, width), np.complex64)
    strong, strongest, unit = empty(paths.shape[1], np.complex128), zeros(antennas), 1e-300
    image, dc = lines[len(lines) - 2], lines[len(lines) - 1]
    for q in range(antennas):
        for tap in paths[q]:
            strongest[q], unit = max(strongest[q], abs(tap)), max(unit, abs(tap))
    for q in range(antennas):
        made = make_products(signal[q])
        for tap in range(len(strong)):  # the products are weak, so their weakest paths cannot be heard
            strong[tap] = paths[q, tap] * (1 / unit) if abs(paths[q, tap]) >= 3e-3 * strongest[q] else 0
        for n in range(0, width, LANES):
            store(lines, (q, n), load(made, (0, n)))
        for product in range(PRODUCTS):
            add_through(made[1 + product], strong, at, lines[antennas + q * PRODUCTS + product, first : first + count])
        add_through(made[0], strong, at, image[first : first + count])
    for n in range(0, width, LANES):
        store(image, n, simd.conjugate(load(image, n)))
        store(dc, n, simd.splat(1 + 0j))
    return lines, unit


@inner_kernel
def _starts(lags: np.ndarray, width: int, first: int) -> np.ndarray:
    """Return where each column's sample `first` lies among the `_lines`, laid end to end."""
    antennas = len(lags)
    table = empty((antennas * (1 + PRODUCTS) + 2, 2), np.int64)
    for line in range(len(table)):
        if line < antennas:
            table[line, 0], table[line, 1] = lags[line, 0], lags[line, 1]
        elif line < len(table) - 2:
            table[line, 0], table[line, 1] = _PRODUCT_LAGS[(line - antennas) % PRODUCTS]
        else:  # the image and DC
            table[line, 0], table[line, 1] = 0, 1
    places = column_starts(table, antennas * (lags[0, 1] + PRODUCT_WEIGHTS) + 2, first)
    starts = empty(len(places), np.int64)
    for column in range(len(places)):
        starts[column] = places[column, 0] * width + places[column, 1]
    return starts
