"""Which of the separated users are ours, and how each is rotated, from the short training."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from .separation import SeparatedUsers

_WIDTH = 1500  # partial namings kept; enough to try every one for three of nine QPSK users
_NEARNESS = 15.0  # nats in favour of a user e times as strong, where the training fits several
_MODEL_ERROR = 0.02  # of a training symbol's power, however low the noise


def name_users(
    found: SeparatedUsers, received_training: np.ndarray, training: np.ndarray, rotations: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each home user's row of `found`, and the rotation r by which its true channel is r times that row's.

    `count` symbols were separated. If the home users alone explain `received_training` (antennas, length), the
    other cells were silent and the best joint fit wins. Otherwise they sent too, perhaps the very same `training`
    (users, length); each row is then judged alone, and of those that fit, the strongest is taken for ours.
    """
    channel = found.channel
    power = np.linalg.norm(channel, axis=0) ** 2 + 1e-300
    noise_var = found.noise_var + 1e-9 * power.max() + 1e-100
    ramps = np.exp(2j * np.pi * np.outer(found.decisions.offset, np.arange(-training.shape[1], 0)))
    # What each row would have sent under each name and rotation: (users, rows, rotations, length)
    sent = training[:, None, None] * ramps[:, None] * rotations[:, None]

    alone, if_reused = _one_by_one(channel, received_training, sent, noise_var)
    span, triangle = np.linalg.qr(channel)
    heard = span.conj().T @ received_training
    together, misfit = _jointly(triangle, heard, sent, alone, noise_var)
    # The channel's own error adds to the noise, and more so where offsets are followed back in time.
    sent_power = np.sum(np.abs(training) ** 2) / training.shape[1]
    expected = noise_var * (1 + 4 * sent_power / count)
    quiet = misfit < expected * (heard.size + 5 * np.sqrt(heard.size) + 3)
    # At low power that test is blunt, so silence must also be likelier than every row sending one of our trainings.
    choices = (len(power) - len(training)) * np.log(len(training) * len(rotations))
    reused = np.linalg.norm(heard - triangle @ if_reused) ** 2 + noise_var * choices < misfit
    rows, turns = together if quiet and not reused else alone
    return rows, rotations[turns]


def _one_by_one(
    channel: np.ndarray, heard: np.ndarray, sent: np.ndarray, noise_var: float
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Detect each row's training with the other rows nulled, and match rows to names.

    Also return what the rows sent (rows, length), if all of them use the home users' training.
    """
    gram, level = channel.conj().T @ channel, np.mean(np.abs(sent) ** 2)
    inverse = np.linalg.inv(gram + noise_var / level * np.eye(len(gram)))
    bias = np.maximum(np.sum(inverse * gram.T, axis=1).real, 1e-9)
    detected = inverse @ channel.conj().T @ heard / bias[:, None]
    error_var = level * (1 / bias - 1 + _MODEL_ERROR)

    mismatch = np.sum(np.abs(detected[:, None] - sent) ** 2, axis=3)
    unknown = np.sum(np.abs(detected) ** 2, axis=1) / (level + error_var)
    score = unknown - mismatch.min(axis=2) / error_var + sent.shape[3] * np.log1p(level / error_var)
    strength = np.log(gram.diagonal().real + 1e-300)
    users, rows = linear_sum_assignment(score + _order_prior(len(sent))[:, None] * strength, maximize=True)
    names, every = mismatch.min(axis=2).argmin(axis=0), np.arange(len(gram))
    names[rows] = users
    turns = mismatch[names, every].argmin(axis=1)
    return (rows, turns[rows]), sent[names, every, turns]


def _jointly(
    channel: np.ndarray, heard: np.ndarray, sent: np.ndarray, first: tuple[np.ndarray, np.ndarray], noise_var: float
) -> tuple[tuple[np.ndarray, np.ndarray], float]:
    """Search the namings a user at a time, always keeping `first`. Return the best and its squared misfit."""
    users, rows, turns, _ = sent.shape
    strength = np.log(np.linalg.norm(channel, axis=0) ** 2 + 1e-300).repeat(turns)
    chosen: np.ndarray = np.empty((1, 0), dtype=int)
    residual, bonus = heard.reshape(1, -1), np.zeros(1)
    width = max(min(_WIDTH, 200_000 // heard.size), 16)
    for user, weight in enumerate(noise_var * _order_prior(users) / 5):
        parts = (channel.T[:, None, :, None] * sent[user][:, :, None]).reshape(rows * turns, -1)
        misfit = np.sum(np.abs(residual) ** 2, axis=1)[:, None] + np.sum(np.abs(parts) ** 2, axis=1)
        cost = misfit - 2 * (residual @ parts.conj().T).real - bonus[:, None] - weight * strength
        for earlier in chosen.T // turns:
            cost.reshape(-1, rows, turns)[np.arange(len(cost)), earlier] = np.inf
        if user == users - 1:
            kept = np.array([cost.argmin()])
        else:
            cost[0, first[0][user] * turns + first[1][user]] = -np.inf
            kept = np.argsort(cost, axis=None)[: min(width, int(np.sum(cost < np.inf)))]
        parent, choice = np.divmod(kept, rows * turns)
        residual, bonus = residual[parent] - parts[choice], bonus[parent] + weight * strength[choice]
        chosen = np.column_stack([chosen[parent], choice])
    return np.divmod(chosen[0], turns), float(np.linalg.norm(residual) ** 2)


def _order_prior(users: int) -> np.ndarray:
    """Weights of log strength. They fall a little, so that users with the same training come strongest first."""
    return _NEARNESS * (1 - 0.01 * np.arange(users) / users)
