"""What a good packet shows of the remote node's channel: the impulse response, its spreads, the level and the EVM."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..packets import Packet
from ..receiving.sounding import doppler_of, evm_db, rms_delay_spread
from .detector import by_symbol
from .ofdm import OfdmLayout
from .refined import JointEstimator
from .regression import energy
from .terms import squared_magnitude

_STEP = 0.5  # samples between the points of a response
_MARGIN = 4  # samples of it before the first tap and after the last


class _Pulses(NamedTuple):
    """From taps to a response over the whole band, with the carrier at DC, and from there to delays."""

    frequencies: np.ndarray  # (carriers,) radians per sample
    delays: np.ndarray  # (n,) samples
    to_carriers: np.ndarray  # (taps, carriers)
    to_delays: np.ndarray  # (carriers, n)
    taper: np.ndarray  # (carriers,): without it, a pulse's sidelobes fall too slowly for it to have an rms width
    spread: float  # that width, samples


def sounded(packet: Packet, fit: JointEstimator, sample_rate: float) -> Packet:
    """Return a good packet with these estimates added. `fit` was last refined with the packet's own bits."""
    burst, channel, first_path = fit.burst, fit.channel, fit.first_path()
    pulses, (steady, phase_noise), middle = _pulses(burst, fit.lags), fit.removed_phases(), burst.symbols // 2
    shift = first_path % _STEP  # so that one point falls on the first path
    response = channel.taps @ (pulses.to_carriers * np.exp(1j * pulses.frequencies * shift))
    turn = np.exp(1j * (steady[middle] + phase_noise[middle]))
    in_the_middle = np.tensordot(channel.shapes[:, middle], response, 1) * (turn / math.sqrt(burst.antennas))
    # The pulse is spread itself, and variances add.
    profile = squared_magnitude((response * pulses.taper) @ pulses.to_delays).sum(axis=(0, 1, 2))
    variance = rms_delay_spread(pulses.delays, profile) ** 2 - pulses.spread**2
    link = replace(
        packet.links[0],
        level_dbfs=10 * math.log10(energy(fit.response) / fit.response.size + 1e-300),
        delay_spread_samples=math.sqrt(max(variance, 0.0)),
        doppler_hz=_doppler(fit, phase_noise) * sample_rate / burst.period,
        impulse_response=(in_the_middle @ pulses.to_delays).astype(np.complex64),
        tap_delays_samples=pulses.delays + shift - first_path,
    )
    assert packet.symbols is not None
    return replace(packet, links=(link,), evm_db=evm_db(packet.symbols, fit.grid[:, 1:].transpose(1, 2, 0).ravel()))


def _doppler(fit: JointEstimator, phase_noise: np.ndarray) -> float:
    """Return the Doppler in cycles per OFDM symbol, from the gains of the taps in use on each symbol alone."""
    used, grid = np.flatnonzero(fit.channel.taps.any(axis=(0, 1, 2))), fit.grid
    if not len(used):
        return 0.0
    response = by_symbol(fit.response).transpose(1, 2, 0, 3)  # (receive antennas, transmit antennas, symbols, carriers)
    errors = fit.spectra - (response * grid).sum(axis=1)
    measured = response + errors[:, None] * grid.conj()
    directions = np.linalg.qr(fit.burst.steering(np.array(fit.lags)[used]).T)[0]
    # With a steady carrier, so that all that changes shows in the gains
    gains = (measured @ directions.conj()).swapaxes(2, 3) * np.exp(1j * phase_noise)
    # Fades bend the estimate of the offset, so what is left of that is no Doppler either.
    gains *= np.exp(-1j * np.angle(np.vdot(gains[..., :-1], gains[..., 1:])) * np.arange(fit.burst.symbols))
    noise_var = max(energy(errors) / errors.size, 1e-6 * energy(gains) / gains.size)
    return doppler_of(gains.reshape(-1, fit.burst.symbols), noise_var)


@lru_cache(maxsize=32)
def _pulses(burst: OfdmLayout, lags: range) -> _Pulses:
    frequencies = 2 * np.pi / burst.size * np.arange(burst.carriers[0], burst.carriers[-1] + 1)
    delays = np.arange(lags.start - _MARGIN, lags.stop + _MARGIN, _STEP)
    to_carriers = np.exp(-1j * np.outer(lags, frequencies))
    to_delays = np.exp(1j * np.outer(frequencies, delays)) / len(frequencies)
    taper = np.hanning(len(frequencies) + 2)[1:-1]
    pulse = (to_carriers[len(lags) // 2] * taper) @ to_delays
    return _Pulses(
        frequencies, delays, to_carriers, to_delays, taper, rms_delay_spread(delays, squared_magnitude(pulse))
    )
