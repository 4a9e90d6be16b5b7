"""What a transmitter's mixer and amplifier make of a signal, and where its echo lies."""

import numpy as np
import scipy.fft

from ..phy.compiled import kernel
from .regression import Basis, excerpt

HALF_REACH = 12  # samples each side that `halfway` draws on
_HALF_LAGS = range(-HALF_REACH, HALF_REACH)
HALF_TAPS = (np.sinc(np.array(_HALF_LAGS) + 0.5) * np.kaiser(2 * HALF_REACH, 5)).astype(complex)


def halfway(signal: np.ndarray) -> np.ndarray:
    """Return `signal` (n,) half a sample later in time.

    An amplifier acts between the samples too. Its products are wider than the sample rate, so those of the
    samples alone hold aliases that the receiver's filter never let in; those of both phases can cancel them.
    """
    padded = excerpt(signal[None], -HALF_REACH, len(signal) + 2 * HALF_REACH)
    return Basis(padded, [_HALF_LAGS]).combine(HALF_TAPS, range(HALF_REACH, HALF_REACH + len(signal)))


def squared_magnitude(signal: np.ndarray) -> np.ndarray:
    return signal.real**2 + signal.imag**2


def strongest_lag(sent: np.ndarray, received: np.ndarray, lags: range) -> int:
    """Return the lag at which received[:, t] is most like sent[:, t - lag]. Both are (antennas, time)."""
    size = scipy.fft.next_fast_len(max(sent.shape[1] + max(lags.stop, 0), received.shape[1] - min(lags.start, 0)))
    rows = np.zeros((len(sent) + len(received), size), dtype=np.complex64)
    standardise(sent, rows[: len(sent)], True)
    standardise(received, rows[len(sent) :], True)
    spectra, likeness = scipy.fft.fft(rows, overwrite_x=True), np.zeros(len(lags))
    for row in spectra[: len(sent)]:
        correlation = scipy.fft.ifft(spectra[len(sent) :] * row.conj(), overwrite_x=True)
        likeness += squared_magnitude(correlation.take(np.arange(lags.start, lags.stop), axis=1)).sum(axis=0)
    best = int(likeness.argmax())
    return lags[best] if likeness[best] else min(max(0, lags.start), lags.stop - 1)


@kernel
def standardise(rows: np.ndarray, result: np.ndarray, remove_dc: bool) -> None:
    """Copy complex128 `rows` to the start of complex64 `result`, scaled together to suit single precision."""
    size = 0.0
    for m in range(len(rows)):
        for n in range(rows.shape[1]):
            size += abs(rows[m, n].real) + abs(rows[m, n].imag)
    scale = rows.size / size if size > 0 else 0.0
    for m in range(len(rows)):
        mean = 0j
        for n in range(rows.shape[1] if remove_dc else 0):
            mean += rows[m, n]
        mean /= rows.shape[1]
        for n in range(rows.shape[1]):
            result[m, n] = complex((rows[m, n].real - mean.real) * scale, (rows[m, n].imag - mean.imag) * scale)
