"""What a duplex method is given, and how a burst is decoded from a plug-in's estimate."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from ..packets import MethodEstimate
from ..plugins.estimates import ChannelEstimate, checked_estimate
from ..plugins.registry import Method
from ..receiving.decoding import FrameDecoder
from .acquisition import OfdmSync
from .fading import ChannelFit
from .ofdm import OfdmLayout
from .refined import JointEstimator
from .subspace import subspace_fit
from .terms import squared_magnitude
from .window import ResidualWindow


@dataclass(frozen=True, eq=False)
class Observation:
    """What a duplex method is given: the remote node's burst, after cancellation and the search's timing and offset.

        spectra[m, t, c] = sum over q of (channel @ steering)[m, q, c] sent[q, t, c] + noise

    `sent[:, 0]` is the pilot symbol. A method returns `ChannelEstimate(channel)`, shaped (antennas, transmit antennas,
    taps). Its scale and phase count. It may add the `offset` that is left in `received`, in cycles per sample, and
    the channel is then that at sample 0.

    Attributes:
        received: (antennas, samples) from the burst's start.
        spectra: (antennas, OFDM symbols, active carriers).
        pilot: (transmit antennas, active carriers).
        steering: (taps, active carriers): the response of each tap, from 4 samples early to 4 after the prefix.
        points: (labels, transmit antennas, carriers that the precoder joins): what a group of carriers can send.
    """

    received: np.ndarray
    spectra: np.ndarray
    pilot: np.ndarray
    steering: np.ndarray
    points: np.ndarray
    _found: tuple[OfdmLayout, ResidualWindow, OfdmSync] = field(repr=False)


def by_decisions(heard: Observation) -> ChannelEstimate:
    """The default receiver's first fit, to the pilot and its decisions. On a link it goes on with the code's help."""
    burst, window, sync = heard._found
    fit = JointEstimator(burst, window, sync)
    return ChannelEstimate(fit.taps, [fit.cfo - sync.cfo])


def by_subspace(heard: Observation) -> ChannelEstimate:
    """The subspace method on the remote node's burst alone, once the default receiver has removed its offset."""
    burst, window, sync = heard._found
    if not burst.guard:
        raise InputError('the subspace method needs its own kind of burst. Register yours with burst="subspace".')
    tracked = JointEstimator(burst, window, sync)
    alone = tracked.derotated()[:, : burst.length].copy()
    taps = subspace_fit(burst, alone, alone[:0]).taps
    spare = (len(heard.steering) - taps.shape[2]) // 2
    return ChannelEstimate(np.pad(taps, ((0, 0), (0, 0), (spare, spare))), [tracked.cfo - sync.cfo])


class PluginStart(JointEstimator):
    """Makes its first decisions with a plug-in's channel, following only the phase and the clock."""

    def __init__(self, method: Method, burst: OfdmLayout, window: ResidualWindow, sync: OfdmSync) -> None:
        self._method, self._sync, self._holds_channel = method, sync, True
        self._taps: np.ndarray | None = None
        self._offset: float | None = None  # cycles per sample, if the plug-in gave one
        super().__init__(burst, window, sync)

    def by_method(self, sample_rate: float) -> MethodEstimate:
        assert self._taps is not None
        return MethodEstimate(self._taps, None if self._offset is None else self._offset * sample_rate)

    def decode(self, decoder: FrameDecoder) -> None:
        """Try the CRC, and then the turbo loop if the method allows it."""
        self._holds_channel = False
        if not self.taps.any():
            return
        decoder.llrs = self.detect()[1]
        if not decoder.decode() and self._method.turbo:
            self.iterate(decoder)
        if decoder.message is not None:
            self.refine(self.burst.encode(*decoder.message), thorough=False)

    def _fit_channel(self, grid: np.ndarray, fit: Callable[..., ChannelFit]) -> None:
        super()._fit_channel(grid, fit)
        if self._taps is None:
            self._taps = self._ask_plugin()
            super()._fit_channel(grid, fit)  # without the offset that it found
        if self._holds_channel:
            response = self._taps @ self._steering
            errors = self.spectra[:, : grid.shape[1]] - np.einsum("mqc,qtc->mtc", response, grid)
            self.channel = ChannelFit(
                self._taps[None], self.channel.shapes, response, squared_magnitude(errors).mean(axis=(0, 2))
            )

    def _ask_plugin(self) -> np.ndarray:
        burst, found = self.burst, (self.burst, self.window, self._sync)
        heard = Observation(self.derotated(), self.spectra, burst.pilot, self._steering, burst.points, found)
        shape: dict[str, int | None] = {
            "antennas": len(self.spectra),
            "transmit antennas": burst.antennas,
            "taps": len(self.lags),
        }
        given = checked_estimate(self._method, self._method(heard), shape, 1)
        if given is not None and given.offset is not None:
            self.cfo = self._offset = self.cfo + float(given.offset[0])
            self._angles = 2 * np.pi * self.cfo * self._knots
        return np.zeros_like(self.taps) if given is None else given.channel
