"""The correlative filter, s(k) = (a(k) + g a(k - lag)) / sqrt(2), whose coefficient g is a user's signature."""

import numpy as np

from ..errors import InputError
from ..phy.compiled import empty, kernel, zeros

MAX_USERS = 16
MAX_LAG = 64
CONSTELLATIONS = ("bpsk", "qpsk")


def signature(user: int, users: int) -> complex:
    """Return g = exp(2j pi user / users)."""
    return complex(np.exp(2j * np.pi * user / users))


def colour(symbols: np.ndarray, user: int, users: int, lag: int) -> np.ndarray:
    """Return the filter's whole response (n + lag,) to white symbols (n,), from rest."""
    check_whole("users", users, 1, MAX_USERS)
    check_whole("user", user, 0, users - 1)
    check_whole("lag", lag, 1, MAX_LAG)
    return apply_signature(np.asarray(symbols, dtype=complex), signature(user, users), int(lag))


def apply_signature(symbols: np.ndarray, g: complex, lag: int) -> np.ndarray:
    """Return `colour` for a given coefficient, in the precision of `symbols`."""
    coloured = np.zeros(len(symbols) + lag, dtype=symbols.dtype)
    coloured[:-lag] = symbols
    coloured[lag:] += g * symbols
    return coloured * 0.5**0.5


def decolour(coloured: np.ndarray, g: complex, lag: int, noise_var: float) -> np.ndarray:
    """Return the linear least-squares estimate (..., n) of the white symbols. The filter has nulls, so it is rough."""
    rows = np.ascontiguousarray(coloured, dtype=np.complex64).reshape(-1, coloured.shape[-1])
    return _decolour(rows, complex(g), int(lag), float(noise_var)).reshape(coloured.shape)


@kernel
def _decolour(rows: np.ndarray, g: complex, lag: int, noise_var: float) -> np.ndarray:
    """conj(H) / (|H|^2 + noise_var) is one recursion forwards, one backwards, and the matched filter."""
    count, pole = rows.shape[1], 1 + noise_var - np.sqrt((1 + noise_var) ** 2 - 1)
    white, line = empty(rows.shape, np.complex64), zeros(count + 10 * lag, np.complex64)
    onwards, back, gain = np.complex64(pole * g), np.complex64(g.conjugate()), np.float32(2**0.5 * pole)
    for row in range(len(rows)):
        for n in range(count + 8 * lag):
            line[np.uint64(lag + n)] = (rows[row, n] if n < count else np.complex64(0)) - onwards * line[n]
        for n in range(count + 9 * lag - 1, lag - 1, -1):
            line[np.uint64(n)] -= onwards.conjugate() * line[np.uint64(n + lag)]
        for n in range(count):
            white[row, n] = (line[np.uint64(n + lag)] + back * line[np.uint64(n + 2 * lag)]) * gain
    return white


def check_whole(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} = {value!r} is not allowed. Use a whole number from {low} to {high}.")
