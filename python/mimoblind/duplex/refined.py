"""The default receiver: both channels by least squares, each fitted with the other's signal taken away."""

from functools import lru_cache

import numpy as np

from ..receiving.decoding import FrameDecoder
from ..receiving.turbo import turbo
from . import detector, tracking
from .acquisition import OfdmSync, best_window
from .echo import cancel
from .ofdm import OfdmLayout
from .regression import Basis, excerpt
from .terms import squared_magnitude
from .window import ResidualWindow

_BEYOND_PREFIX = 4  # taps either side
_DELAY_STEPS = 8  # per sample, in the search for the first path


class JointEstimator:
    """Both channels of one burst, and the remote node's CFO, phase and clock. `sync` counts from the window's start.

    `decode` runs it to the end. Each of its passes calls `refine` with better decisions, and then `detect`.
    """

    def __init__(self, burst: OfdmLayout, window: ResidualWindow, sync: OfdmSync) -> None:
        self.burst, self.window, self.received = burst, window, window.with_echoes()
        self.start, self.cfo = sync.start, sync.cfo  # a column, and cycles per sample
        self.waveforms = [(echo.start, echo.waveform) for echo in window.echoes]
        self.residual = window.centred()
        # The middles of the symbols, from `start`, between the two ends of what the burst can reach
        middles = np.arange(burst.symbols) * burst.period + burst.lead + burst.size // 2
        self._knots = np.concatenate([[0], middles, [burst.length + burst.prefix + _BEYOND_PREFIX]])
        self._phase_noise = np.zeros(len(self._knots))  # the phase there beyond what the offset gives, radians
        self._angles = 2 * np.pi * self.cfo * self._knots  # the whole phase
        self._drift = 0.0  # samples of delay gained in each sample
        self._lags = range(-_BEYOND_PREFIX, burst.prefix + _BEYOND_PREFIX + 1)
        self._steering, self._fine_steering = _steering(burst, self._lags)

        self._fit_channel(burst.pilot.reshape(burst.antennas, 1, -1))
        grid = burst.grid(detector.track(burst, self.spectra, self.response))
        self._track(grid)
        self._fit_channel(grid)

    def decode(self, decoder: FrameDecoder) -> None:
        """Give the decoder its LLRs, and run the turbo loop for as long as no CRC holds and they improve."""
        labels, decoder.llrs = self.detect()

        def refit() -> None:
            nonlocal labels
            self.refine(self.detect(decoder.prior)[0] if decoder.prior.any() else labels)
            labels, decoder.llrs = self.detect(decoder.prior)

        if not decoder.decode():
            turbo([decoder], refit)
        if decoder.message is not None:  # the bits are now known, which gives the best estimates to report
            self.refine(self.burst.encode(*decoder.message), thorough=False)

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
            self.start += self._lags.start + best_window(
                squared_magnitude(self.taps).sum(axis=(0, 1)), self.burst.prefix
            )
            self._fit_channel(grid)
        window = self.window
        if window.echoes or window.weights is not None:
            remote = excerpt(self.rebuild(grid), -self.start, self.received.shape[1])
            alone = self.received - remote
            alone[self.received == 0] = 0
            self.waveforms = [(echo.start, echo.refitted(alone, window.origin, thorough)) for echo in window.echoes]
            self.residual = cancel(self.received, window.origin, self.waveforms)
            if window.weights is not None:  # a blanked sample leaks each carrier into the others, until it is restored
                self.residual += (1 - window.weights) * (remote - self.residual)
        self._fit_channel(grid)

    def rebuild(self, grid: np.ndarray) -> np.ndarray:
        """Return the remote node's signal as it was heard (antennas, time), from `start` on."""
        burst, reach, count = self.burst, self._lags.stop, int(self._knots[-1])
        sent = burst.modulate(tracking.with_clock_drift(grid, burst.frequencies, self._drift * burst.period))
        basis = Basis(excerpt(sent, -reach, count + 2 * reach), [self._lags] * len(sent))
        span = range(reach, reach + count)
        steady = np.array([basis.combine(each, span) for each in self.taps])
        return tracking.rotated(steady, 0, count, self._knots, self._angles)

    def derotated(self) -> np.ndarray:
        """Return the residual from `start` on, with the remote node's offset and phase noise taken out."""
        return tracking.rotated(self.residual, self.start, int(self._knots[-1]), self._knots, -self._angles)

    @property
    def noise_var(self) -> float:
        """Power per sample of noise, and of whatever else the fit leaves on the active carriers."""
        return sum(self._noise()) / self.burst.symbols / self.burst.noise_gain

    @property
    def first_tap(self) -> int:
        """The column of `received` at which the burst through tap 0 starts."""
        return self.start + self._lags.start

    def first_path(self) -> float:
        """Return the delay from `start` of the earliest path within 8 dB of the strongest, in samples."""
        delay = self._lags.start + tracking.first_peak(self.response, self._fine_steering) / _DELAY_STEPS
        return delay - self._drift * self.burst.length / 2

    def _fit_channel(self, grid: np.ndarray) -> None:
        """Transform the residual, fit the taps to the first symbols, which sent `grid`, and measure their noise."""
        burst = self.burst
        self.spectra = burst.demodulate(self.derotated())
        if self._drift:
            self.spectra = tracking.with_clock_drift(self.spectra, burst.frequencies, -self._drift * burst.period)
        taps, self.response, self._errors = tracking.fit_taps(self.spectra, grid, self._steering)
        self.taps = taps.reshape(len(taps), len(grid), -1)

    def _noise(self) -> list[float]:
        """Return each symbol's variance on a carrier. One that an impulse hit has its own; the rest share one."""
        errors = self._errors.tolist()
        usual = sorted(errors)[len(errors) // 2]
        return [error if error > 1.6 * usual else usual for error in errors]

    def _erasure_noise(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance (symbols,) on a carrier of the signal that these sample weights took from each symbol."""
        burst = self.burst
        erased = excerpt(1 - weights[None], self.start, burst.symbols * burst.period).reshape(burst.symbols, -1)
        power = squared_magnitude(self.response).sum(axis=1).mean() * len(burst.carriers) / burst.size
        return power * erased[:, burst.lead : burst.lead + burst.size].mean(axis=1)

    def _track(self, grid: np.ndarray) -> None:
        """Correct the offset, the phase noise and the drift of the clock."""
        burst = self.burst
        errors, variance, correction = tracking.measure_errors(
            self.spectra, grid, self.response, burst.frequencies, burst.period, self._drift
        )
        self._drift += correction
        phases, time = self._phase_noise[1:-1] + errors, self._knots[1:-1] - (self._knots[1] + self._knots[-2]) / 2
        slope = float(time @ phases / (time @ time))
        self.cfo += slope / (2 * np.pi)
        deviation = phases - phases.sum() / len(phases) - slope * time
        # Keep of the phase noise only as much as stands above the noise of its measurement.
        self._phase_noise[1:-1] = deviation * max(1 - variance * len(deviation) / (deviation @ deviation or 1), 0)
        self._phase_noise[0], self._phase_noise[-1] = self._phase_noise[1], self._phase_noise[-2]
        self._angles = 2 * np.pi * self.cfo * self._knots + self._phase_noise


@lru_cache(maxsize=32)
def _steering(burst: OfdmLayout, lags: range) -> tuple[np.ndarray, np.ndarray]:
    """Return each tap's response (taps, carriers), and the matched filters (delays, carriers) of finer delays."""
    fine = np.arange(lags.start, lags.stop, 1 / _DELAY_STEPS)
    return burst.steering(np.array(lags)), burst.steering(fine).conj().astype(np.complex64)
