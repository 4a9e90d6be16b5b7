"""The default receiver: both channels by least squares, each fitted with the other's signal taken away."""

from collections.abc import Callable
from functools import lru_cache
from typing import Literal

import numpy as np

from ..phy.arrays import excerpt
from ..receiving.decoding import FrameDecoder
from ..receiving.effort import is_overdue
from ..receiving.turbo import turbo
from . import detector, tracking
from .acquisition import OfdmSync, best_window
from .echo import cancel
from .fading import ChannelFit, fit_fading, fit_still, follow, is_moving
from .ofdm import OfdmLayout
from .regression import Basis
from .terms import has_zeros, squared_magnitude
from .window import ResidualWindow

_BEYOND_PREFIX = 4  # taps either side
_NEAR_DC = 0.5  # carrier spacings of offset, beyond which a carrier may lie at DC
_DELAY_STEPS = 8  # per sample, in the search for the first path
_MOST_WEAK_LABELS = 16  # a larger alphabet needs an SNR at which the usual start holds

Start = Literal["still", "moving", "weak"]


class JointEstimator:
    """Both channels of one burst, and the remote node's CFO, phase and clock. `sync` counts from the window's start.

    Its first decisions follow phase and timing. If the `start` is "moving" they follow every tap, which is far slower.
    If it is "weak", the pilot's channel and the CFO are first made good enough for an SNR near the code's limit.
    Each pass of `iterate` calls `refine` with better decisions, and then `detect`.
    """

    def __init__(self, burst: OfdmLayout, window: ResidualWindow, sync: OfdmSync, start: Start = "still") -> None:
        self.burst, self.window, self.received = burst, window, window.with_echoes()
        self._fit = fit_fading if sync.certain else fit_still  # most of the others are no burst at all
        self.start, self.cfo = sync.start, sync.cfo  # a column, and cycles per sample
        self.waveforms = [(echo.start, echo.waveform) for echo in window.echoes]
        self.residual = window.centred()
        self._knots = _knots(burst)
        self._phase_noise = np.zeros(len(self._knots))  # the phase there beyond what the offset gives, radians
        self._angles = 2 * np.pi * self.cfo * self._knots  # the whole phase
        self._drift = 0.0  # samples of delay gained in each sample
        self.lags = _lags(burst)  # of the taps, from `start`
        self._steering, self._fine_steering = _steering(burst)

        self._fit_channel(burst.pilot.reshape(burst.antennas, 1, -1), fit_still)
        if start == "weak":
            self._sharpen_start()
        if start == "moving":
            grid = burst.grid(follow(burst, self.spectra, self.channel, self._steering))
        else:
            grid = burst.grid(detector.track(burst, self.spectra, self.response))
        self._track(grid)
        self._fit_channel(grid, fit_fading if start == "moving" else fit_still)

    def iterate(self, decoder: FrameDecoder) -> None:
        """Run the turbo loop from the decoder's LLRs, for as long as no CRC holds and they improve."""
        labels, first = self.burst.labels(decoder.llrs < 0), True

        def refit() -> None:
            nonlocal labels, first
            self.refine(self.detect(decoder.prior)[0] if decoder.prior.any() else labels)
            if first and abs(self.cfo) * self.burst.size > _NEAR_DC:
                self._take_dc_from_pilot()
            first = False
            labels, decoder.llrs = self.detect(decoder.prior)

        turbo([decoder], refit)

    def seems_to_move(self) -> bool:
        """Say whether a still channel falls short of the latest decisions."""
        return self.channel.moves or is_moving(self.spectra, self.grid, self.response)

    def detect(self, prior: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return labels and LLRs, as detector.detect does."""
        noise = np.array(self._noise())
        if self.window.weights is not None:
            noise = np.maximum(noise, noise.min() + self._erasure_noise(self.window.weights))
        return detector.detect(self.burst, self.spectra, self.response, noise[1:], prior)

    def refine(self, labels: np.ndarray, thorough: bool = True) -> None:
        """Fit everything again, taking these labels for what the remote node sent.

        Unless `thorough`, the remote node's phase and timing stay as they are.
        """
        grid = self.burst.grid(labels)
        if thorough:
            self._track(grid)
            self.start += self.lags.start + best_window(
                squared_magnitude(self.channel.taps).sum(axis=(0, 1, 2)), self.burst.prefix, 0.0
            )
            self._fit_channel(grid, self._fit)
        window = self.window
        if thorough or window.echoes or window.weights is not None:
            remote = excerpt(self.rebuild(grid), -self.start, self.received.shape[1])
            present = remote * (self.received != 0) if has_zeros(self.received) else remote
            alone = self.received - present
            self.waveforms = [(echo.start, echo.refitted(alone, window.origin, thorough)) for echo in window.echoes]
            # DC too is measured without the remote node, whose offset may have put a carrier there.
            self.residual = cancel(alone, window.origin, self.waveforms) + present
            if window.weights is not None:  # a blanked sample leaks each carrier into the others, until it is restored
                self.residual += (1 - window.weights) * (remote - self.residual)
        self._fit_channel(grid, self._fit)

    def rebuild(self, grid: np.ndarray) -> np.ndarray:
        """Return the remote node's signal as it was heard (antennas, time), from `start` on."""
        burst, reach, count = self.burst, self.lags.stop, int(self._knots[-1])
        sent = burst.modulate(tracking.with_clock_drift(grid, burst.frequencies, self._drift * burst.period))
        basis = Basis(excerpt(sent, -reach, count + 2 * reach), [self.lags] * len(sent))
        span = range(reach, reach + count)
        steady, *changes = (np.array([basis.combine(each, span) for each in taps]) for taps in self.channel.taps)
        for change, shape in zip(changes, self.channel.shapes[1:], strict=True):
            steady += change * np.interp(np.arange(count), self._knots[1:-1], shape)
        return tracking.rotated(steady, 0, count, self._knots, self._angles)

    def derotated(self) -> np.ndarray:
        """Return the residual from `start` on, with the remote node's offset and phase noise taken out."""
        return tracking.rotated(self.residual, self.start, int(self._knots[-1]), self._knots, -self._angles)

    @property
    def taps(self) -> np.ndarray:
        """The remote node's mean channel (receive antennas, transmit antennas, taps)."""
        return self.channel.taps[0]

    @property
    def response(self) -> np.ndarray:
        return self.channel.response

    @property
    def noise_var(self) -> float:
        """Power per sample of noise, and of whatever else the fit leaves on the active carriers."""
        return sum(self._noise()) / self.burst.symbols / self.burst.noise_gain

    @property
    def first_tap(self) -> int:
        """The column of `received` at which the burst through tap 0 starts."""
        return self.start + self.lags.start

    def removed_phases(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the phases (symbols,) that were taken from `spectra`: by the offset, and as phase noise. Radians."""
        middles, size = self._knots[1:-1], self.burst.size
        noise = np.interp(middles[:, None] + np.arange(-size // 2, size // 2), self._knots, self._phase_noise)
        return 2 * np.pi * self.cfo * middles, noise.mean(axis=1)

    def first_path(self) -> float:
        """Return the delay from `start` of the earliest strong path in the middle of the burst, in samples."""
        responses = self.channel.taps.reshape(-1, *self.taps.shape[1:]) @ self._steering  # each order, as an antenna
        return first_path(self.burst, responses)

    @property
    def arrival(self) -> float:
        """The column at which the burst began by that path, before the remote node's clock had moved it."""
        return self.start + self.first_path() - self._drift * self.burst.length / 2

    def _sharpen_start(self) -> None:
        """A weak pilot shows only the nearest tap of a path between two samples, so it gets fractional delays."""
        burst, steering = self.burst, self._fine_steering[::2].copy()

        def fit_paths(spectra: np.ndarray, grid: np.ndarray, _: np.ndarray) -> ChannelFit:
            return fit_still(spectra, grid, steering)

        self._fit_channel(self.grid, fit_paths)
        self.cfo += detector.steady_turn(burst, self.spectra, self.response) / (2 * np.pi * burst.period)
        self._angles = 2 * np.pi * self.cfo * self._knots
        self._fit_channel(self.grid, fit_paths)

    def _fit_channel(self, grid: np.ndarray, fit: Callable[..., ChannelFit]) -> None:
        """Transform the residual, fit the taps to the first symbols, which sent `grid`, and measure their noise."""
        burst = self.burst
        self.spectra = burst.demodulate(self.derotated())
        if self._drift:
            self.spectra = tracking.with_clock_drift(self.spectra, burst.frequencies, -self._drift * burst.period)
        self.grid, self.channel = grid, fit(self.spectra, grid, self._steering)

    def _take_dc_from_pilot(self) -> None:
        """Measure DC on the pilot alone. On a carrier that lies there, wrong decisions and a wrong DC agree."""
        burst = self.burst
        heard = excerpt(self.residual, self.start + burst.lead, burst.size)
        dc = np.mean(heard - self.rebuild(self.grid)[:, burst.lead : burst.lead + burst.size], axis=1, keepdims=True)
        self.residual = self.residual - dc * (self.residual != 0)
        self._fit_channel(self.grid, self._fit)

    def _noise(self) -> list[float]:
        """Return each symbol's variance on a carrier. One that an impulse hit has its own; the rest share one."""
        errors = self.channel.errors.tolist()
        usual = sorted(errors)[len(errors) // 2]
        return [error if error > 1.6 * usual else usual for error in errors]

    def _erasure_noise(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance (symbols,) on a carrier of the signal that these sample weights took from each symbol."""
        burst = self.burst
        erased = excerpt(1 - weights[None], self.start, burst.symbols * burst.period).reshape(burst.symbols, -1)
        power = squared_magnitude(self.response).sum(axis=-2).mean() * len(burst.carriers) / burst.size
        return power * erased[:, burst.lead : burst.lead + burst.size].mean(axis=1)

    def _track(self, grid: np.ndarray) -> None:
        """Correct the offset, the phase noise and the drift of the clock."""
        burst = self.burst
        errors, variance, correction = tracking.measure_errors(
            self.spectra, grid, detector.by_symbol(self.response), burst.frequencies, burst.period, self._drift
        )
        self._drift += correction
        self.cfo += tracking.follow_phase(errors, variance, self._knots, self._phase_noise) / (2 * np.pi)
        self._angles = 2 * np.pi * self.cfo * self._knots + self._phase_noise


def decode_burst(burst: OfdmLayout, window: ResidualWindow, sync: OfdmSync, decoder: FrameDecoder) -> JointEstimator:
    """Decode one burst, with more effort for as long as the CRC fails, and return its estimates."""
    fit = JointEstimator(burst, window, sync)
    decoder.llrs = fit.detect()[1]
    attempts = [(fit, decoder)]

    def start_again(start: Start) -> bool:
        again, retry = JointEstimator(burst, window, sync, start), FrameDecoder(decoder.frame, burst.capacity)
        retry.llrs = again.detect()[1]
        attempts.append((again, retry))
        if not retry.decode():
            again.iterate(retry)
        return retry.message is not None

    # Decisions that took a moving channel for still may lead the fit astray, so they come second.
    if not decoder.decode() and not (sync.certain and fit.seems_to_move() and start_again("moving")):
        fit.iterate(decoder)
        if decoder.message is None and sync.certain and len(burst.points) <= _MOST_WEAK_LABELS and not is_overdue():
            start_again("weak")
    fit, best = min(attempts, key=lambda attempt: (attempt[1].message is None, attempt[1].uncertainty))
    decoder.llrs, decoder.message = best.llrs, best.message
    if decoder.message is not None:  # the bits are now known, which gives the best estimates to report
        fit.refine(burst.encode(*decoder.message), thorough=False)
    return fit


def first_path(burst: OfdmLayout, response: np.ndarray) -> float:
    """Return the delay, in samples, of the earliest path within 8 dB of the strongest.

    `response` is (receive antennas, transmit antennas, carriers).
    """
    return _lags(burst).start + tracking.first_peak(response, _steering(burst)[1]) / _DELAY_STEPS


def _lags(burst: OfdmLayout) -> range:
    return range(-_BEYOND_PREFIX, burst.prefix + _BEYOND_PREFIX + 1)


@lru_cache(maxsize=32)
def _knots(burst: OfdmLayout) -> np.ndarray:
    """Return the middles of the symbols, from the burst's start, between the two ends of what it can reach."""
    middles = np.arange(burst.symbols) * burst.period + burst.lead + burst.size // 2
    return np.concatenate([[0], middles, [burst.length + burst.prefix + _BEYOND_PREFIX]])


@lru_cache(maxsize=32)
def _steering(burst: OfdmLayout) -> tuple[np.ndarray, np.ndarray]:
    """Return each tap's response (taps, carriers), and that (delays, carriers) of finer delays."""
    lags = _lags(burst)
    fine = np.arange(lags.start, lags.stop, 1 / _DELAY_STEPS)
    return burst.steering(np.array(lags)), burst.steering(fine)
