"""What a transmitter's mixer and amplifier make of a signal, and where its echo lies."""

import numpy as np
import scipy.fft

from .regression import Basis, excerpt

HALF_REACH = 12  # samples each side that `halfway` draws on
_HALF_LAGS = range(-HALF_REACH, HALF_REACH)
HALF_TAPS = np.sinc(np.array(_HALF_LAGS) + 0.5) * np.kaiser(2 * HALF_REACH, 5)


def filtered(signal: np.ndarray, taps: np.ndarray, lags: range) -> np.ndarray:
    """Return the sum of taps[i] * signal[t - lags[i]] for each t of `signal` (n,), which is zero beyond its ends."""
    reach = max(-lags.start, lags.stop, 0)
    padded = excerpt(signal[None], -reach, len(signal) + 2 * reach)
    return Basis(padded, [lags]).combine(taps, range(reach, reach + len(signal)))


def halfway(signal: np.ndarray) -> np.ndarray:
    """Return `signal` (n,) half a sample later in time.

    An amplifier acts between the samples too. Its products are wider than the sample rate, so those of the
    samples alone hold aliases that the receiver's filter never let in; those of both phases can cancel them.
    """
    return filtered(signal, HALF_TAPS, _HALF_LAGS)


def squared_magnitude(signal: np.ndarray) -> np.ndarray:
    return signal.real**2 + signal.imag**2


def strongest_lag(sent: np.ndarray, received: np.ndarray, lags: range) -> int:
    """Return the lag at which received[:, t] is most like sent[:, t - lag]. Both are (antennas, time)."""
    size = scipy.fft.next_fast_len(max(sent.shape[1] + max(lags.stop, 0), received.shape[1] - min(lags.start, 0)))
    ours, heard = (scipy.fft.fft(_standardised(rows), size) for rows in (sent, received))
    likeness = np.zeros(len(lags))
    for row in ours.conj():
        correlation = scipy.fft.ifft(heard * row, overwrite_x=True)
        likeness += squared_magnitude(correlation[:, np.arange(lags.start, lags.stop)]).sum(axis=0)
    return lags[int(np.argmax(likeness))] if likeness.any() else min(max(0, lags.start), lags.stop - 1)


def _standardised(rows: np.ndarray) -> np.ndarray:
    """Remove DC and bring any scale within single precision."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    return (centred * (1 / (np.abs(centred.view(float)).max() or 1))).astype(np.complex64)
