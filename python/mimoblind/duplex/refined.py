"""The default receiver: both channels by least squares, each fitted with the other's signal taken away."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from . import detector
from .echo import Echo, cancel
from .ofdm import Layout
from .regression import Basis, energy, excerpt, solve
from .search import Arrival, best_window
from .terms import squared_magnitude

_BEYOND_PREFIX = 4  # taps either side
_PASSES = 3
_CLOCK_ERROR = 1e-4  # standard deviation of the prior on the remote node's sample clock
_DELAY_STEPS = 8  # a sample, in the search for the first path


class JointFit:
    """The state of one burst's decoding: `refine` with better decisions, then `detect` again.

    `received` (antennas, time) starts at stream position `origin`, from which `arrival` counts.
    """

    def __init__(
        self, burst: Layout, received: np.ndarray, origin: int, echoes: Sequence[Echo], arrival: Arrival
    ) -> None:
        self.burst, self._received, self._origin, self._echoes = burst, received, origin, echoes
        self.start, self.offset = arrival.start, arrival.offset
        self.waveforms = [(echo.start, echo.waveform) for echo in echoes]
        self.residual = cancel(received, origin, self.waveforms)
        self._times = np.arange(burst.symbols) * burst.period + burst.lead + burst.size / 2  # from `start`
        self._wander = np.zeros(burst.symbols)  # the phase at those times beyond what the offset gives, radians
        self._drift = 0.0  # samples of delay gained in each sample
        self._lags = range(-_BEYOND_PREFIX, burst.prefix + _BEYOND_PREFIX + 1)
        self._steering, self._fine_steering = _steering(burst, self._lags)

        self._turn()
        self._transform()
        self._fit_channel(burst.pilot[:, None])
        grid = burst.grid(detector.track(burst, self.spectra, self.response))
        self._follow(grid)
        self._transform()
        self._fit_channel(grid)

    def detect(self, prior: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return labels and LLRs, as detector.detect does."""
        return detector.detect(self.burst, self.spectra, self.response, self._noise[1:], prior)

    def refine(self, labels: np.ndarray, thorough: bool = True) -> None:
        """Fit everything again, taking these labels for what the remote node sent.

        Unless `thorough`, the remote node's phase and timing stay as they are.
        """
        grid = self.burst.grid(labels)
        if thorough:
            shift = self._lags.start + best_window(squared_magnitude(self.taps).sum(axis=(0, 1)), self.burst.prefix)
            self.start += shift
            self._follow(grid)
        if self._echoes:
            remote = self.rebuild(grid)
            self.waveforms = [(echo.start, echo.without(remote, self._origin + self.start)) for echo in self._echoes]
            self.residual = cancel(self._received, self._origin, self.waveforms)
        self._transform()
        self._fit_channel(grid)

    def rebuild(self, grid: np.ndarray) -> np.ndarray:
        """Return the remote node's signal as it was heard (antennas, time), from `start` on."""
        reach, count = self._lags.stop, len(self._rotation)
        sent = self.burst.modulate(grid * self._slip().conj())
        basis = Basis(excerpt(sent, -reach, count + 2 * reach), [self._lags] * len(sent))
        span = range(reach, reach + count)
        weights = basis.fit(self.steadied(), span)
        return np.array([basis.combine(each, span) for each in weights]) * self._rotation

    def steadied(self) -> np.ndarray:
        """Return the residual from `start` on, with the remote node's offset and phase noise taken out."""
        return excerpt(self.residual, self.start, len(self._rotation)) * self._rotation.conj()

    @property
    def noise_var(self) -> float:
        """Power a sample of noise, and of whatever else the fit leaves on the active carriers."""
        return float(self._noise.mean()) / self.burst.noise_gain

    @property
    def first_tap(self) -> int:
        """The column of `received` at which the burst through tap 0 starts."""
        return self.start + self._lags.start

    def first_path(self) -> float:
        """Return the delay from `start` of the earliest path within 8 dB of the strongest, in samples."""
        response = self.response.reshape(-1, len(self.burst.carriers))
        power = squared_magnitude(response @ self._fine_steering).sum(axis=0)
        before, here, after = power[:-2], power[1:-1], power[2:]
        peaks = np.flatnonzero((here > before) & (here >= after) & (here > 0.16 * power.max()))
        if not len(peaks):
            return self.burst.prefix / 2
        n = peaks[0]
        between = (after[n] - before[n]) / (2 * (2 * here[n] - before[n] - after[n]))
        return float(self._lags.start + (n + 1 + between) / _DELAY_STEPS - self._drift * self._times.mean())

    def _turn(self) -> None:
        time = np.arange(self.burst.length + self._lags.stop)
        angle = 2 * np.pi * self.offset * time + np.interp(time, self._times, self._wander)
        angle = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))).astype(np.float32)
        self._rotation = np.cos(angle) + 1j * np.sin(angle)

    def _slip(self) -> np.ndarray:
        """Return the factors (symbols, carriers) that undo the clock's drift from the middle of the burst."""
        delays = self._drift * (self._times - self._times.mean())
        angle = np.outer(delays, 2 * np.pi / self.burst.size * self.burst.carriers).astype(np.float32)
        return np.cos(angle) + 1j * np.sin(angle)

    def _transform(self) -> None:
        self.spectra = self.burst.demodulate(self.steadied())
        if self._drift:
            self.spectra *= self._slip()

    def _expected(self, grid: np.ndarray) -> np.ndarray:
        return (self.response[:, :, None] * grid).sum(axis=1)

    def _fit_channel(self, grid: np.ndarray) -> None:
        """Fit the taps to the first symbols, which sent `grid`, and measure the noise of each of those."""
        antennas, symbols, _ = grid.shape
        heard, steering, sent = self.spectra[:, :symbols], self._steering, grid.conj()
        powers = (sent[:, None] * grid).sum(axis=2)
        gram = ((steering.conj() * powers[:, :, None]) @ steering.T).transpose(0, 2, 1, 3)
        gram = gram.reshape(antennas * len(steering), -1)
        cross = ((heard[:, None] * sent).sum(axis=2) @ steering.conj().T).reshape(len(heard), -1)
        taps = [solve(gram, each, energy(row), row.size, _PASSES) for each, row in zip(cross, heard, strict=True)]
        self.taps = np.reshape(taps, (len(heard), antennas, -1))  # tap 0 lies _BEYOND_PREFIX before `start`
        self.response = self.taps @ steering

        # A symbol that an impulse hit is trusted less; the others share one estimate.
        errors = squared_magnitude(heard - self._expected(grid)).mean(axis=(0, 2))
        usual = np.sort(errors)[symbols // 2]
        self._noise = np.where(errors > 1.6 * usual, errors, usual)

    def _follow(self, grid: np.ndarray) -> None:
        """Correct the offset, the wander of the phase and the drift of the clock."""
        burst, time = self.burst, self._times - self._times.mean()
        expected = self._expected(grid)
        products = (self.spectra * expected.conj()).sum(axis=0)
        errors = np.unwrap(np.angle(products.sum(axis=1)))

        # A delay turns each carrier by its frequency, measured from where the channel's power is centred.
        strength = squared_magnitude(expected).sum(axis=0).mean(axis=0)
        if not strength.any():
            return
        frequency = 2 * np.pi / burst.size * burst.carriers
        centre = frequency @ strength / strength.sum()
        turned = products * np.exp(-1j * errors)[:, None]
        noise = max(energy(turned.imag) * 2 / burst.symbols / strength.sum(), 1e-30 * strength.sum())
        information = (frequency - centre) ** 2 @ strength * (time @ time) + noise / (2 * _CLOCK_ERROR**2)
        step = -(time @ turned.imag @ (frequency - centre) + self._drift * noise / (2 * _CLOCK_ERROR**2)) / information
        self._drift += step

        phases = self._wander + errors + step * centre * time
        slope = time @ phases / (time @ time)
        self.offset += slope / (2 * np.pi)
        wander = phases - phases.mean() - slope * time
        # Keep of the wander only as much as stands above the noise of its measurement.
        kept = max(1 - noise / (2 * strength.sum()) / (np.mean(wander**2) or 1), 0)
        self._wander = kept * wander
        self._turn()


@lru_cache(maxsize=32)
def _steering(burst: Layout, lags: range) -> tuple[np.ndarray, np.ndarray]:
    """Return each tap's response (taps, carriers), and the matched filters (carriers, delays) of finer delays."""
    fine = np.arange(lags.start, lags.stop, 1 / _DELAY_STEPS)
    return burst.steering(np.array(lags)), burst.steering(fine).conj().T.copy()
