"""The echo's fit where there is interference.

Least squares takes a tone or an impulse for noise, and errs in proportion. The front end cannot go first, since the
echo hides them and must not be filtered. So the two alternate: fit, clean the residual, and fit again.
"""

import numpy as np

from ..phy.arrays import excerpt
from ..phy.compiled import brief_kernel, empty
from ..receiving.front_end.band import Band, in_single, without_dc
from ..receiving.front_end.blanker import blank
from ..receiving.front_end.narrowband import remove_narrowband
from ..receiving.front_end.screening import screen
from .echo import Echo
from .regression import energy
from .settings import DuplexLink

_MAX_REFITS = 4
# Each coefficient errs by about one sample's worth of what the fit was not told. So a change in the estimate of the
# interference matters only if its energy exceeds this share of the rest of the residual's.
_NEGLIGIBLE = 0.1


def fit_echo(
    link: DuplexLink, sent: np.ndarray, position: int, received: np.ndarray, origin: int, band: Band | None
) -> Echo:
    """Return the Echo of these arrays, unswayed by tones, neighbours and impulses unless `band` is None."""
    echo = Echo(sent, position, received, origin, link.prefix, link.max_loop_delay)
    if band is None:
        return echo
    cleaned = received
    for _ in range(_MAX_REFITS):
        fitted = echo.fitted
        first, count = fitted.start - origin, len(fitted)
        if count < band.context or first < 0 or first + count > received.shape[1]:
            break
        columns = slice(first, first + count)
        if cleaned is received and not _is_suspect(echo.residual, band):
            break
        residual = without_dc(received[:, columns] - echo.during(fitted.start, count))
        rest = _without_interference(residual, band)
        better = received[:, columns] - (residual - rest)
        if energy(better - cleaned[:, columns]) <= _NEGLIGIBLE * energy(rest):
            break
        cleaned = received.astype(complex)
        cleaned[:, columns] = better
        echo = Echo(sent, position, cleaned, origin, link.prefix, link.max_loop_delay)
    return echo


def _is_suspect(residual: np.ndarray, band: Band) -> bool:
    """Screen samples (antennas, n) as the front end does. They go round again, so that each is looked at."""
    blocks, once = -(-residual.shape[1] // band.block) + 1, in_single(residual)[0]
    return any(screen(band, _repeated(once, blocks * band.block + 2 * band.context), 0, blocks).suspect.tolist())


@brief_kernel
def _repeated(samples: np.ndarray, count: int) -> np.ndarray:
    """Return `count` columns, in which those of complex64 `samples` come again and again."""
    result = empty((len(samples), count), np.complex64)
    for m in range(len(samples)):
        for first in range(0, count, samples.shape[1]):
            source, target = samples[m], result[m, first : first + samples.shape[1]]
            for n in range(len(target)):
                target[n] = source[n]
    return result


def _without_interference(residual: np.ndarray, band: Band) -> np.ndarray:
    """Return complex128 samples (antennas, n), which have no DC, less their tones, neighbours and impulses."""
    count = residual.shape[1]
    window = excerpt(residual, -band.settling, -(-(count + 2 * band.settling) // band.context) * band.context)
    present = slice(band.settling, band.settling + count)
    samples, _, _, _, impulses = remove_narrowband(band, window, present, present, at_rest=window[:, :0])
    blank(samples, band.chunk, impulses)
    return samples
