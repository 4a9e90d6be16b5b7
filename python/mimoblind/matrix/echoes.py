"""The block that the blind fit takes in multipath.

The matrices mark only the symbol that is due. With its neighbours as further rows, the fit of a flat channel is
therefore a blind space-time equaliser.
"""

import numpy as np

from ..receiving.timing import matched_filter

_REACH, _MOST_ROWS = 4, 40  # symbols on each side of the one that is due; and rows in all


def with_neighbours(
    samples: np.ndarray, step: int, rolloff: float, start: float, count: int, drift: float
) -> np.ndarray:
    """As `matched_filter`, but return (rows, count): each antenna at the half symbols nearby, whitened together."""
    reach = min(_REACH, (_MOST_ROWS // (2 * len(samples)) - 1) // 2)
    starts = start + (np.array([0, 0.5]) - reach) * step
    phases = [matched_filter(samples, step, rolloff, at, count + 2 * reach, drift) for at in starts]
    rows = np.vstack([each[:, lag : lag + count] for each in phases for lag in range(2 * reach + 1)])
    powers, vectors = np.linalg.eigh((rows @ rows.conj().T).astype(complex))
    # Directions outside the pulse's band go, but a strong interferer must leave as many as there are antennas.
    kept = powers >= min(0.01 * np.median(powers), powers[-len(samples)])
    return (vectors[:, kept] / np.sqrt(np.maximum(powers[kept], 1e-9 * powers[-1] + 1e-30))).conj().T @ rows
