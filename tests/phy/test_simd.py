import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind.phy import simd
from mimoblind.phy.compiled import empty, kernel, zeros
from mimoblind.phy.simd import LANES, load, store


@kernel
def every_operation(z, x, offsets, at):
    """Take complex (2, 40) and real (40,) values, and return rows of complex and of real results."""
    zs, xs = zeros((19, LANES), np.complex64), zeros((17, LANES), np.float32)
    a, b, u, v = load(z, (0, 3)), load(z, (1, 5)), load(x, 1), load(x, 11)
    running = kept = a
    running += b
    running *= u
    running -= 2j
    for row, value in enumerate((a * b, (2 - 1j) * a, u * a - v, 3 * a / u, u * 1j + 0.5, running, kept)):
        store(zs, (row, 0), value)
    store(zs, (7, 0), simd.part_products(simd.conjugate(a), simd.absolute(b)))
    store(zs, (8, 0), simd.from_parts(u, v) + simd.splat(simd.total(a)))
    store(zs, (9, 0), simd.load_padded(z, (1, at)))
    store(zs, (10, 0), simd.load_every(z, (1, 2), 5))
    store(zs, (11, 0), simd.gather(z, (0, 1), load(offsets, 0)))
    simd.store_within(zs, (13, at), a)
    for row, value in enumerate(simd.interleave(a, b) + simd.deinterleave(a, b)):
        store(zs, (15 + row, 0), value)
    for row, value in enumerate((simd.real(a), simd.imag(a), simd.power(a), simd.square_root(simd.absolute(u)))):
        store(xs, (row, 0), value)
    for row, value in enumerate(simd.interleave(u, v) + simd.deinterleave(u, v)):
        store(xs, (4 + row, 0), value)
    store(xs, (8, 0), simd.rounded(9 * u))
    store(xs, (9, 0), simd.maximum(u, v) - 2 / simd.minimum(u, 0.25))
    store(xs, (10, 0), simd.splat(simd.total(u)) * simd.largest(v))
    store(xs, (11, 0), simd.splat(simd.exceeds(u, v) + 256 * simd.exceeds(u, 0)))
    store(xs, (12, 0), simd.load_padded(x, at))
    store(xs, (13, 0), simd.gather(x, 0, load(offsets, 0)))
    simd.store_within(xs, (15, at), u)
    return zs, xs


@given(st.integers(0, 1000), st.integers(-12, 44))
def test_compiled_vectors_do_what_numpy_does(seed, at):
    random = np.random.default_rng(seed)
    z, x = random.normal(size=(2, 80)).astype(np.float32).view(np.complex64), random.normal(size=40).astype(np.float32)
    arguments = z, x, random.integers(39, size=LANES, dtype=np.int32), at
    for compiled, plain in zip(every_operation(*arguments), every_operation.py_func(*arguments), strict=True):
        np.testing.assert_allclose(compiled, plain, rtol=1e-4, atol=1e-5)
    assert not compiled[[14, 16]].any()


@kernel
def arrays_of(rows):
    return zeros(rows), zeros((rows, 0, 2), np.bool_), empty((2, rows), np.complex64)


def test_a_kernel_makes_the_arrays_that_numpy_does():
    cleared, *_ = made = arrays_of(300)
    assert [(each.shape, each.dtype) for each in made] == [(each.shape, each.dtype) for each in arrays_of.py_func(300)]
    assert not cleared.any()
    with pytest.raises(ValueError, match="negative"):
        arrays_of(-1)


def test_an_array_of_another_precision_is_refused():
    with pytest.raises(numba.TypingError):
        numba.njit(lambda values: simd.total(load(values, 0)))(np.zeros(LANES))
