"""What a good packet shows of its channel: the impulse response, its spreads, the level and the EVM."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..packets import LinkEstimate, Packet
from ..phy.arrays import peak_shift
from .adaptation import fit_if_still, fit_with_steady_carriers
from .equaliser import equalise_decoded
from .hypothesis import ChannelState, Hypothesis
from .scattering import cosines, likeliest_doppler
from .soft_symbols import SoftSymbols
from .window import FRACTIONS, Window

_FINE = 8  # points per column at which a response is evaluated
_STRAY = 4.5  # times the median error; Gaussian noise gets there once in a million symbols
_ENHANCED = 1.5  # the median error that a first equaliser may leave, over the rms of the noise alone
_MARGIN = 3  # symbols of a response before its first path and after its last


class Path(NamedTuple):
    """A transmitter's strongest path."""

    start: float  # the column at which slot 0 peaks by it
    gains: np.ndarray  # (receive antennas, transmit antennas) at the first knot, without the tracked phase


def rms_delay_spread(delays: np.ndarray, powers: np.ndarray) -> float:
    """Return the standard deviation of `delays`, weighted by their `powers`."""
    shares = powers / (powers.sum() + 1e-300)
    return math.sqrt(max(float(shares @ (delays - shares @ delays) ** 2), 0.0))


def doppler_of(gains: np.ndarray, noise_var: float) -> float:
    """Return the Doppler in cycles per block, from `gains` (rows, blocks) measured once per block in noise."""
    courses = np.abs(gains / math.sqrt(noise_var) @ cosines(gains.shape[1])) ** 2
    return likeliest_doppler(courses[:, None], np.array([[max(courses.mean() - 1, 1e-3)]]))


def evm_db(equalised: np.ndarray, sent: np.ndarray) -> float:
    """Return the mean square error of symbols of a constellation with unit power, in dB."""
    error = equalised - sent
    return 10 * math.log10(float(np.vdot(error, error).real) / max(error.size, 1) + 1e-12)


def strongest_path(window: Window, state: ChannelState) -> Path:
    """Return where the fitted response peaks."""
    assert state.taps is not None
    if len(state.lags) == 1:
        return Path(state.start + state.lags.start, state.taps[:, :, 0, 0])
    delays, response = _response(window, state)
    power = _power(response)
    peak = int(power[1:-1].argmax()) + 1
    below, top, above = map(float, power[peak - 1 : peak + 2])
    shift = peak_shift(below, top, above, limit=1)
    return Path(state.start + delays[peak] + shift / _FINE, response[:, :, 0, peak])


class Sounding:
    """The channels of a burst's transmitters. The window's samples were divided by `scale`, and are those of the
    antennas marked `live`, or of all.

    The hypotheses keep the states that `fit` finds. A CRC can hold for symbols that were poorly equalised; those are
    equalised again, and their decoders keep that too.
    """

    def __init__(
        self,
        window: Window,
        hypotheses: Sequence[Hypothesis],
        scale: float,
        sample_rate: float,
        live: np.ndarray | None = None,
    ) -> None:
        self._window, self._scale, self._sample_rate = window, scale, sample_rate
        self._live = np.ones(len(window.samples), dtype=bool) if live is None else live
        # Phase noise is quicker than the taps can follow, and so is tracked on top of any movement.
        self.fit = fit_if_still(window, hypotheses) or fit_with_steady_carriers(window, hypotheses).refined()
        copies = self.fit.hypotheses
        self.is_plain = not any(each.state.scattering for each in copies)  # every channel is as its first taps have it
        for original, copy in zip(hypotheses, copies, strict=True):
            original.state = copy.state
        self._decoded = {each.transmitter: each for each in reversed(copies) if each.decoder.message}
        if not self.is_plain or any(map(self._has_strays, {each.decoder for each in self._decoded.values()})):
            equalise_decoded(self.fit)

    def added_to(self, packet: Packet) -> Packet:
        """Return a good packet with its EVM, and with what was found of each transmitter in it that was decoded."""
        if not packet.crc_ok or packet.symbols is None:
            return packet
        own = self._decoded[packet.links[0].transmitter if packet.transmitter is None else packet.transmitter]
        links = tuple(self._with_channel(link) if link.transmitter in self._decoded else link for link in packet.links)
        return replace(packet, links=links, evm_db=evm_db(packet.symbols, own.decoder.data_symbols))

    def _has_strays(self, decoder: SoftSymbols) -> bool:
        """Say whether some symbols lie far from the rest, or all lie further out than the noise accounts for."""
        errors = np.abs(decoder.equalised - decoder.symbols)
        energy = sum(self.fit.energy(each) for each in self.fit.hypotheses if each.decoder is decoder)
        by_noise = math.sqrt(self.fit.noise_var / (energy * len(self._window.samples) + 1e-30))
        return bool(errors.max() > _STRAY * min(float(np.median(errors)), _ENHANCED * by_noise))

    def _with_channel(self, estimate: LinkEstimate) -> LinkEstimate:
        window, hypothesis = self._window, self._decoded[estimate.transmitter]
        state, step = hypothesis.state, window.oversampling
        delays, response = _response(window, state)
        power, pulse = _power(response), _fine_pulse(window.pulse.tobytes(), window.pulse.shape[1])
        own = np.arange(-_MARGIN * step * _FINE, _MARGIN * step * _FINE + 1)
        # The pulse is spread itself, and variances add.
        variance = rms_delay_spread(delays, power) ** 2
        variance -= rms_delay_spread(own / _FINE, pulse[own + len(pulse) // 2] ** 2) ** 2
        peak = int(power.argmax())
        taps = slice(peak % (_FINE // 2), None, _FINE // 2)
        middle = np.zeros((len(self._live), response.shape[1], len(delays[taps])), dtype=np.complex64)
        middle[self._live] = response[:, :, response.shape[2] // 2, taps] * np.exp(
            1j * state.phase[len(state.phase) // 2]
        )

        sent = hypothesis.spreading.spread(hypothesis.decoder.symbols)
        energy = self.fit.energy(hypothesis) * float(np.vdot(sent, sent).real) / hypothesis.spreading.busy_slots
        to_samples = self._scale / math.sqrt(step * window.decimation)  # from a slot's energy to a sample's power
        doppler = state.scattering.doppler if state.scattering else 0.0
        return replace(
            estimate,
            level_dbfs=10 * math.log10(energy + 1e-30) + 20 * math.log10(to_samples),
            delay_spread_samples=math.sqrt(max(variance, 0.0)) * window.decimation,
            doppler_hz=doppler * self._sample_rate / window.decimation,
            impulse_response=middle * np.float32(to_samples),
            tap_delays_samples=(delays[taps] - delays[peak]) * window.decimation,
        )


def _response(window: Window, state: ChannelState) -> tuple[np.ndarray, np.ndarray]:
    """Return delays (n,) in columns after the state's start, and the matched filter's output there for one slot,
    (receive antennas, transmit antennas, some knots, n)."""
    assert state.taps is not None
    pulse, margin = _fine_pulse(window.pulse.tobytes(), window.pulse.shape[1]), _MARGIN * window.oversampling
    points = np.arange((state.lags.start - margin) * _FINE, (state.lags.stop - 1 + margin) * _FINE + 1)
    apart = points - _FINE * np.array(state.lags)[:, None]
    shapes, turn = pulse.take(apart + len(pulse) // 2, mode="clip"), 1j * state.turn(window)
    knots = sorted({(state.taps.shape[3] - 1) * n // 8 for n in range(9)})
    taps = state.taps.take(knots, axis=3).swapaxes(2, 3) * np.exp(-turn * np.array(state.lags)).astype(np.complex64)
    response = (taps.reshape(-1, len(shapes)) @ shapes) * np.exp(turn / _FINE * points).astype(np.complex64)
    return points / _FINE, response.reshape(*taps.shape[:3], -1)


def _power(response: np.ndarray) -> np.ndarray:
    return np.mean(response.real**2 + response.imag**2, axis=(0, 1, 2))


@lru_cache(maxsize=16)
def _fine_pulse(table: bytes, length: int) -> np.ndarray:
    """Return the pulse after its matched filter at _FINE points per column, with its peak of 1 in the middle."""
    rows = np.frombuffer(table, dtype=np.float32).reshape(-1, length)[FRACTIONS : 0 : -FRACTIONS // _FINE]
    pulse = np.pad(np.correlate(rows.T.ravel(), rows.T.ravel(), "full"), 1)
    return pulse / pulse.max()
