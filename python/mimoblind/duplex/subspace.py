"""The paper's estimator: both channels from the noise subspace of the augmented covariance.

Stacking real over imaginary parts is the paper's stacking of y over conj(y), in another basis. Precoded
symbols fill only half of those dimensions, which leaves a noise subspace even when there are as many
transmit as receive antennas. docs/duplex.md says which steps are the paper's and which are ours.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from ..phy.arrays import excerpt
from . import detector
from .distortion import Distortion, Streams, structured_fit
from .ofdm import OfdmLayout
from .regression import energy

_ROUNDS = 3


class SubspaceFit(NamedTuple):
    """Taps are (receive antennas, transmit antennas, prefix + 1)."""

    own_taps: np.ndarray
    taps: np.ndarray  # the remote node's
    distortion: Distortion
    self_interference: np.ndarray  # (receive antennas, time)
    spectra: np.ndarray
    response: np.ndarray
    llrs: np.ndarray
    noise_var: float


def real_symbols(burst: OfdmLayout, received: np.ndarray) -> np.ndarray:
    """Return (data symbols, real dimensions): each symbol after its prefix, real parts and then imaginary parts."""
    symbols = received.reshape(len(received), burst.symbols, burst.period)[:, 1:, burst.lead :]
    vectors = symbols.transpose(1, 0, 2).reshape(burst.symbols - 1, -1)
    return np.hstack([vectors.real, vectors.imag])


def channel_space(burst: OfdmLayout, received: np.ndarray, streams: int) -> np.ndarray:
    """Return (streams, receive antennas, prefix + 1). Every stream's taps are a real combination of these."""
    return channel_candidates(burst, real_symbols(burst, received), streams * burst.span.shape[1])[1][:streams]


def channel_candidates(burst: OfdmLayout, stacked: np.ndarray, signal_rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a real basis of all channels of one stream, those most nearly orthogonal to the noise subspace first.

    `stacked` is from `real_symbols`. The results are the share of each channel's output power that lies in the
    noise subspace, (n,), and its taps, (n, receive antennas, prefix + 1).
    """
    taps, window = burst.prefix + 1, burst.size + burst.prefix
    antennas, weakest = stacked.shape[1] // (2 * window), stacked.shape[1] - signal_rank
    noise_space = np.linalg.eigh(stacked.T @ stacked)[1][:, :weakest].T
    noise_space = (noise_space[:, : antennas * window] + 1j * noise_space[:, antennas * window :]).conj()

    # What each real dimension of a symbol sends, from its prefix to its guard, and that delayed by each tap
    waves = burst.steering(-np.arange(-burst.prefix, burst.size)) @ burst.span
    delayed = np.stack([excerpt(waves.T, burst.prefix - lag, window) for lag in range(taps)], axis=1)
    overlaps = noise_space.reshape(-1, window) @ delayed.reshape(-1, window).T
    overlaps = overlaps.reshape(weakest, antennas, -1, taps).transpose(0, 2, 1, 3).reshape(-1, antennas * taps)
    theta = np.hstack([overlaps.real, -overlaps.imag])
    # Taps that pass only the empty carriers also miss the noise subspace, so weigh each by what it passes.
    passed = np.kron(np.eye(antennas), np.einsum("klt,kmt->lm", delayed.conj(), delayed))
    metric = np.block([[passed.real, -passed.imag], [passed.imag, passed.real]])
    leakage, vectors = scipy.linalg.eigh(theta.T @ theta, metric)
    return leakage, (vectors[: antennas * taps] + 1j * vectors[antennas * taps :]).T.reshape(-1, antennas, taps)


def _fit_within(space: np.ndarray, streams: Streams, received: np.ndarray) -> np.ndarray:
    """Return the taps that best explain the first samples, `received`, as real combinations of `space`."""
    span, taps = streams.span[: received.shape[1]], space.shape[2]
    gram, count = streams.basis.gram(span), streams.basis.columns // taps
    maps = [np.kron(np.eye(count), space[:, m].T) for m in range(len(received))]  # from weights to taps
    normal = sum(each.conj().T @ gram @ each for each in maps)
    cross = sum(each.conj().T @ streams.basis.correlate(row, span) for each, row in zip(maps, received, strict=True))
    weights = scipy.linalg.lstsq(np.real(normal), np.real(cross))[0]
    return np.array([each @ weights for each in maps]).reshape(len(received), count, taps)


def subspace_fit(burst: OfdmLayout, received: np.ndarray, sent: np.ndarray, repair: bool = True) -> SubspaceFit:
    """Estimate both channels and detect. The arrays hold one burst, with every path within the first prefix.

    `sent` has no rows if the node was silent. Distortion leaves the subspace that the paper assumes; with
    `repair`, an estimate of it is subtracted before the covariance is formed.
    """
    lags, own, streams = range(burst.prefix + 1), len(sent), len(sent) + burst.antennas
    distortion = Distortion.none(sent)
    own_taps: np.ndarray = np.zeros((len(received), own, len(lags)), dtype=complex)

    def heard(signals: np.ndarray) -> np.ndarray:
        return Streams(signals, lags).through(own_taps) if own else np.zeros_like(received)

    def cleaned() -> np.ndarray:
        return received - heard(distortion.radiated() - sent) if repair else received

    if own:
        own_taps, fitted = structured_fit(sent, received, lags)
        # What was sent has a small mean of its own, which must not be taken for DC.
        received = received - np.mean(received - heard(fitted.radiated()), axis=1, keepdims=True)
        distortion = fitted if repair else distortion
    space = channel_space(burst, cleaned(), streams)
    if own:
        own_taps = _fit_within(space, Streams(distortion.radiated(), lags), received)
        distortion = distortion.updated(received - heard(distortion.radiated()), own_taps, lags)

    # The pilot only resolves the ambiguity, the real weights within `space`; the decisions then do so better.
    residual = received - heard(distortion.radiated())
    pilot = Streams(burst.modulate(burst.pilot[:, None]), lags)
    remote_taps = _fit_within(space, pilot, residual[:, : burst.period])
    steering, noise = burst.steering(np.array(lags)), np.ones(burst.symbols - 1)
    for remaining in range(_ROUNDS, 0, -1):
        labels, _ = detector.detect(burst, burst.demodulate(residual), remote_taps @ steering, noise * energy(residual))
        if remaining == 1 and own and repair:
            space = channel_space(burst, cleaned(), streams)
        both = Streams(np.vstack([distortion.radiated(), burst.modulate(burst.grid(labels))]), lags)
        taps = _fit_within(space, both, received)
        own_taps, remote_taps, error = taps[:, :own], taps[:, own:], received - both.through(taps)
        distortion = distortion.updated(error, own_taps, lags)
        residual = received - heard(distortion.radiated())

    noise_var, spectra, response = energy(error) / error.size, burst.demodulate(residual), remote_taps @ steering
    llrs = detector.detect(burst, spectra, response, noise * noise_var * burst.noise_gain)[1]
    return SubspaceFit(own_taps, remote_taps, distortion, received - residual, spectra, response, llrs, noise_var)
