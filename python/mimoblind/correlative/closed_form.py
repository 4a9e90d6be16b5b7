"""The paper's identification from second-order statistics, and its source estimator.

R(l) is the mean of x(k) x(k - l)^H. Noise is spatially white at lag 0 here; `identify` whitens it first.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from ..receiving.window import Window
from .coding import signature
from .model import Model
from .user_signal import UserSignal

CRITERIA = ("mdl", "aic")


def find_users(
    window: Window, received: np.ndarray, model: Model, noise_correlation: np.ndarray, criterion: str = "mdl"
) -> list[UserSignal]:
    """Return the users heard in `received`, which is `window` as (outputs, time), each with the carrier recovery
    that the paper lacks."""
    channels = identify_channels(received, model, noise_correlation, criterion)
    return users_of(window, received, model, noise_correlation, channels)


def users_of(
    window: Window, received: np.ndarray, model: Model, noise_correlation: np.ndarray, channels: Sequence[np.ndarray]
) -> list[UserSignal]:
    """The second half of `find_users`, for the `channels` that `identify_channels` gave."""
    heard = [user for user, channel in enumerate(channels) if channel.size]
    estimates = estimate_sources(received, [channels[user] for user in heard], noise_correlation) if heard else []
    users = []
    for number, estimate in zip(heard, estimates, strict=True):
        users.append(UserSignal.synchronised(window, model, estimate, 0, number))
        users[-1].settle(estimate)
    return users


def identify_channels(
    received: np.ndarray, model: Model, noise_correlation: np.ndarray, criterion: str = "mdl"
) -> list[np.ndarray]:
    """Return `channel_from_correlations` of the block's own correlations, at the order that `criterion` finds."""
    signal = correlations(received, model.lag + 1)
    order = min(model_order(signal[0], received.shape[1], criterion), model.users * model.taps)
    signal[: len(noise_correlation)] -= noise_correlation[: len(signal)]
    return channel_from_correlations(signal, model.users, model.lag, order)


def correlations(received: np.ndarray, last_lag: int) -> np.ndarray:
    """Return R(0) to R(last_lag), (last_lag + 1, outputs, outputs), of `received` (outputs, time)."""
    time, adjoint = received.shape[1], received.conj().T
    return np.array([received[:, lag:] @ adjoint[: time - lag] / (time - lag) for lag in range(last_lag + 1)])


def model_order(covariance: np.ndarray, time: int, criterion: str = "mdl") -> int:
    """Return how many eigenvalues stand above the noise: Wax and Kailath's criteria."""
    rising = np.linalg.eigvalsh(covariance).astype(float)
    rising = np.maximum(rising, 1e-12 * rising[-1] + 1e-300)
    size = len(rising)
    smallest = np.arange(1, size + 1)
    misfit = time * (smallest * np.log(np.cumsum(rising) / smallest) - np.cumsum(np.log(rising)))
    order = size - smallest
    penalty = order * (2 * size - order) * (np.log(time) / 2 if criterion == "mdl" else 1)
    return int(order[np.argmin(misfit + penalty)])


def channel_from_correlations(signal: np.ndarray, users: int, lag: int, order: int) -> list[np.ndarray]:
    """Return each user's channel (outputs, its length), up to one phase each: the paper's five steps.

    `signal` holds R(0) to R(lag + 1) less those of the noise, and `order` is the sum of the lengths.
    A user that is not heard has length 0.
    """
    # 1. The channel up to a unitary matrix Q, and the correlations of Q s(k)
    values, vectors = np.linalg.eigh(signal[0])
    order = min(order, int(np.sum(values > 1e-13 * abs(values[-1]))))
    if order == 0:
        return [vectors[:, :0]] * users
    roots, vectors = np.sqrt(values[-order:]), vectors[:, -order:]
    whitener = (vectors / roots).conj().T
    whitened = whitener @ signal @ whitener.conj().T

    # 2. Each eigenvalue at the filter's lag is half some user's signature
    triangle, basis = scipy.linalg.schur(whitened[lag], output="complex")
    signatures = np.array([signature(user, users) for user in range(users)])
    owners = np.abs(np.diag(triangle)[:, None] - signatures / 2).argmin(axis=1)

    columns, lengths = [], []
    for user in range(users):
        # 3. The projector on that user's columns of Q
        own = basis[:, owners == user]
        projector = own @ own.conj().T
        # 4. Its first column is the one that a delay never produces, and the others are delays of it
        first = np.linalg.svd(projector @ whitened[lag + 1] + np.eye(order) - projector)[0][:, -1]
        lengths.append(min(own.shape[1], lag))
        columns += [whitened[delay] @ first for delay in range(lengths[-1])]

    # 5. The nearest matrix with orthonormal columns
    left, _, right = np.linalg.svd(np.transpose(columns), full_matrices=False)
    return np.hsplit((vectors * roots) @ left @ right, np.cumsum(lengths)[:-1])


def estimate_sources(
    received: np.ndarray, channels: Sequence[np.ndarray], noise_correlation: np.ndarray
) -> list[np.ndarray]:
    """Return each user's coloured symbols (time,) in noise: the paper's appendix.

    An oblique projection nulls the other users and gives one delayed copy per tap. The copies are lined up
    and combined with the least variance. `noise_correlation` is (lags, outputs, outputs), to any scale.
    """
    inverse = np.linalg.pinv(np.hstack(channels))
    time, sources = received.shape[1], []
    for rows in np.vsplit(inverse, np.cumsum([channel.shape[1] for channel in channels])[:-1]):
        length = len(rows)
        covariance = np.zeros((length, length), dtype=complex)
        for later, earlier in zip(*np.tril_indices(length), strict=True):
            if later - earlier < len(noise_correlation):
                covariance[later, earlier] = rows[later] @ noise_correlation[later - earlier] @ rows[earlier].conj()
                covariance[earlier, later] = covariance[later, earlier].conjugate()
        copies, source = rows @ received, np.zeros(time, dtype=complex)
        for count in range(1, length + 1):  # the block's last symbols have fewer copies
            weights = np.linalg.pinv(covariance[:count, :count], hermitian=True).sum(axis=0)
            times = np.arange(time - count + 1) if count == length else np.array([time - count])
            source[times] = weights @ copies[np.arange(count)[:, None], times + np.arange(count)[:, None]]
            source[times] /= weights.sum() or 1
        sources.append(source)
    return sources
