"""The paper's first algorithm: each user's channel is an eigenvector, scaled to fit the training."""

import numpy as np

from .subspace import Subspace

RULES = ("rank", "nearest")


def evd_channel(
    space: Subspace,
    received_training: np.ndarray,
    training: np.ndarray,
    home_gains: np.ndarray,
    other_gains: np.ndarray,
    rule: str,
) -> np.ndarray:
    """Return the channel (antennas, users). Gains are received powers per antenna.

    The rule `nearest`, as printed, takes the eigenvalue nearest the one that a user's gain predicts, and may give
    two users the same. `rank` sorts all users by gain and hands out the eigenvectors in that order.
    """
    if rule == "nearest":
        predicted = len(space.basis) * home_gains + space.noise_var
        picks = np.abs(space.powers - predicted[:, None]).argmin(axis=1)
    else:
        order = np.argsort(-np.concatenate([home_gains, other_gains]), kind="stable")
        picks = np.minimum(np.argsort(order)[: len(home_gains)], len(space.powers) - 1)
    vectors = space.basis[:, picks]
    # Least squares for received_training = vectors @ diag(scales) @ training
    normal = (vectors.conj().T @ vectors) * (training.conj() @ training.T)
    scales = np.linalg.pinv(normal, 1e-10) @ np.sum(vectors.conj().T @ received_training * training.conj(), axis=1)
    return vectors * scales
