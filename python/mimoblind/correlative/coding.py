"""The correlative filter, s(k) = (a(k) + g a(k - lag)) / sqrt(2), whose coefficient g is a user's signature."""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..errors import InputError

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
    size = scipy.fft.next_fast_len(coloured.shape[-1] + 4 * lag)
    response = (1 + complex(g) * _delay_response(lag, size)) * 0.5**0.5
    spectrum = scipy.fft.fft(coloured, size) * (response.conj() / (response.real**2 + response.imag**2 + noise_var))
    return scipy.fft.ifft(spectrum)[..., : coloured.shape[-1]]


@lru_cache(maxsize=32)
def _delay_response(lag: int, size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * lag * np.arange(size) / size).astype(np.complex64)


def check_whole(name: str, value: object, low: int, high: int) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} = {value!r} is not allowed. Use a whole number from {low} to {high}.")
