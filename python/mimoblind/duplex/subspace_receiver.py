"""The subspace method on a burst that the link's search has found.

The paper's conditions are that both nodes share a carrier, their channels hold still, and one cyclic prefix covers
all their paths. The pilot, which found the burst, then only resolves the ambiguity that the subspace leaves.
Otherwise `refined`, which starts from the pilot's channel, first removes the self-interference and the CFO.
"""

from typing import NamedTuple

import numpy as np

from ..phy.arrays import excerpt
from ..receiving.decoding import FrameDecoder
from .acquisition import OfdmSync
from .distortion import Streams
from .echo import Echo, cancel
from .ofdm import OfdmLayout
from .refined import JointEstimator, decode_burst, first_path
from .regression import energy
from .subspace import SubspaceFit, subspace_fit
from .terms import squared_magnitude
from .window import ResidualWindow

_SOUND_COVARIANCE = 5  # symbols per carrier and transmit antenna
_PREFIX_CFO_ERROR = 0.02  # carrier spacings that the cyclic prefixes may show where there is no CFO
_STEADY = 1e-3  # variance of the remote gain over a burst: a CFO of 0.02 cycles per burst
_OVERHANG = 0.01  # power of the paths outside the prefix, over the remote node's
_BELOW_NOISE = 0.1  # and over the noise
_TIE_BREAK = 0.1  # share of _OVERHANG that is worth moving one sample away from the search's timing


class AlignedBurst(NamedTuple):
    """Where a burst that meets the paper's conditions lies. Times are columns of the window, as in JointEstimator."""

    start: int  # of tap 0
    arrival: float  # of the first strong path
    cfo: float  # cycles per sample


def decode_by_subspace(
    burst: OfdmLayout, window: ResidualWindow, sync: OfdmSync, decoder: FrameDecoder
) -> tuple[SubspaceFit | JointEstimator, AlignedBurst | JointEstimator]:
    """Decode into `decoder`. Return the fit that gave its LLRs, and the one that holds the timing and CFO."""
    result: tuple[SubspaceFit, AlignedBurst | JointEstimator] | None = _fit_aligned(burst, window, sync)
    moves = False
    if result is None:
        trained = JointEstimator(burst, window, sync)
        trained.refine(trained.detect()[0])
        remote_alone = trained.derotated()[:, : burst.length].copy()
        result = subspace_fit(burst, remote_alone, remote_alone[:0]), trained
        moves = trained.channel.moves or any(echo.drift is not None for echo in window.echoes)
    decoder.llrs = result[0].llrs
    is_short = burst.symbols < _SOUND_COVARIANCE * len(burst.carriers) * burst.antennas
    if not decoder.decode() and (moves or is_short):
        refined = decode_burst(burst, window, sync, decoder)
        return refined, refined
    return result


def _fit_aligned(burst: OfdmLayout, window: ResidualWindow, sync: OfdmSync) -> tuple[SubspaceFit, AlignedBurst] | None:
    """Find both channels from the covariance, or return None if the paper's conditions do not hold."""
    if abs(sync.cfo) * burst.size > _PREFIX_CFO_ERROR:
        return None
    negligible = _OVERHANG * energy(window.centred()) / window.samples.shape[1]  # power, over all antennas
    audible = [echo for echo in window.echoes if _tap_powers(echo).sum() > negligible]
    own = min(audible, key=lambda echo: abs(echo.start - window.origin - sync.start), default=None)
    if own is not None and own.drift is not None and energy(own.drift) / own.drift.shape[1] > negligible:
        return None
    start = sync.start if own is None else _common_start(burst, own, window.origin, sync.start, negligible)
    if start is None:
        return None
    others = [(echo.start, echo.waveform) for echo in window.echoes if echo is not own]
    received = cancel(excerpt(window.with_echoes(), start, burst.length), window.origin + start, others)
    fit = subspace_fit(burst, received, received[:0] if own is None else excerpt(own.sent, 0, burst.length))

    # A small CFO, phase noise or a late path shows only against the decisions.
    grid = burst.grid(burst.labels(fit.llrs < 0))
    gains = _symbol_gains(fit, grid)
    if not _is_steady(gains) or _overhangs(burst, grid, received - fit.self_interference, fit.noise_var):
        return None
    cfo = np.polyfit(np.arange(burst.symbols) * burst.period, np.angle(gains), 1)[0] / (2 * np.pi)
    return fit, AlignedBurst(start, start + first_path(burst, fit.response), float(cfo))


def _tap_powers(echo: Echo) -> np.ndarray:
    return squared_magnitude(echo.taps).sum(axis=(0, 1)) * squared_magnitude(echo.sent).mean()


def _common_start(burst: OfdmLayout, own: Echo, origin: int, found: int, negligible: float) -> int | None:
    """Return the column near `found`, the search's, from which a prefix covers the node's own paths, if any does."""
    shifts, powers = np.arange(-burst.prefix, burst.prefix + 1), _tap_powers(own)
    nearby = excerpt(powers[None], origin + found - burst.prefix - own.start, 3 * burst.prefix + 1)[0]
    missed = powers.sum() - np.convolve(nearby, np.ones(burst.prefix + 1), "valid")
    best = int(np.argmin(missed + _TIE_BREAK * negligible * np.abs(shifts)))
    return found + int(shifts[best]) if missed[best] < negligible else None


def _symbol_gains(fit: SubspaceFit, grid: np.ndarray) -> np.ndarray:
    """Return the complex gain (symbols,) of each OFDM symbol against the fitted channel and the decisions, `grid`."""
    expected = np.einsum("mqk,qtk->mtk", fit.response, grid)
    return np.sum(fit.spectra * expected.conj(), axis=(0, 2)) / (squared_magnitude(expected).sum(axis=(0, 2)) + 1e-300)


def _is_steady(gains: np.ndarray) -> bool:
    """Say whether the gains vary by noise alone, which does not correlate from one symbol to the next."""
    errors = gains - gains.mean()
    slow_variance = np.mean(errors[1:] * errors[:-1].conj()).real
    return bool(slow_variance < _STEADY + 3 * np.var(errors) / np.sqrt(len(errors)))


def _overhangs(burst: OfdmLayout, grid: np.ndarray, remote: np.ndarray, noise_var: float) -> bool:
    """Say whether paths outside the prefix matter in `remote` (antennas, time), against both signal and noise."""
    sent, explained = burst.modulate(grid), []
    for lags in (range(burst.prefix + 1), range(-burst.prefix, 2 * burst.prefix + 1)):
        streams = Streams(sent, lags)
        explained.append(energy(streams.through(streams.fit(remote))))
    return explained[1] - explained[0] > max(_OVERHANG * explained[1], _BELOW_NOISE * noise_var * remote.size)
