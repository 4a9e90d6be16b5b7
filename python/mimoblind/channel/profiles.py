"""Power delay profiles: when each path arrives, and how strong it is on average."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..phy.interpolation import REACH, interpolate

MAX_PATHS = 256
_TAIL = math.log(1000)  # an exponential profile ends 30 dB down
_WIDEST_SPACING = 0.25  # symbols; closer paths are a continuum to a receiver

# 3GPP TR 38.901, tables 7.7.2-1 to 7.7.2-5: (delay over the rms delay spread, power in dB), in order of delay.
# fmt: off
_TDL = {
    "tdl-a": (
        (0, -13.4), (0.3819, 0), (0.4025, -2.2), (0.4610, -6), (0.5375, -8.2), (0.5750, -10.5), (0.5868, -4),
        (0.6708, -9.9), (0.7618, -7.5), (1.5375, -15.9), (1.8978, -6.6), (2.1718, -12.4), (2.2242, -16.7),
        (2.4942, -15.2), (2.5119, -10.8), (3.0582, -11.3), (4.0810, -12.7), (4.4579, -16.2), (4.5695, -18.3),
        (4.7966, -18.9), (5.0066, -16.6), (5.3043, -19.9), (9.6586, -29.7),
    ),
    "tdl-b": (
        (0, 0), (0.1072, -2.2), (0.2095, -3.2), (0.2155, -4), (0.2870, -9.8), (0.2986, -1.2), (0.3681, -7.6),
        (0.3697, -3), (0.3752, -3.4), (0.5055, -5.2), (0.5283, -9), (0.5700, -8.9), (1.1021, -4.8), (1.2756, -5.7),
        (1.5474, -7.5), (1.7842, -1.9), (2.0169, -7.6), (2.8294, -12.2), (3.0219, -9.8), (3.6187, -11.4),
        (4.1067, -14.9), (4.2790, -9.2), (4.7834, -11.3),
    ),
    "tdl-c": (
        (0, -4.4), (0.2099, -1.2), (0.2176, -2.5), (0.2219, -3.5), (0.2329, -5.2), (0.6366, 0), (0.6448, -2.2),
        (0.6560, -3.9), (0.6584, -7.4), (0.7935, -7.1), (0.8213, -10.7), (0.9336, -11.1), (1.2285, -5.1),
        (1.3083, -6.8), (2.1704, -8.7), (2.7105, -13.2), (4.2589, -13.9), (4.6003, -13.9), (5.4902, -15.8),
        (5.6077, -17.1), (6.3065, -16), (6.6374, -15.7), (7.0427, -21.6), (8.6523, -22.8),
    ),
    "tdl-d": (
        (0, -13.5), (0.035, -18.8), (0.612, -21), (1.363, -22.8), (1.405, -17.9), (1.775, -22.9), (1.804, -20.1),
        (2.596, -21.9), (4.042, -27.8), (7.937, -23.6), (9.424, -24.8), (9.708, -30), (12.525, -27.7),
    ),
    "tdl-e": (
        (0, -22.03), (0.5133, -15.8), (0.5440, -18.1), (0.5440, -22.9), (0.5630, -19.8), (0.7112, -22.4),
        (1.9092, -18.6), (1.9293, -20.8), (1.9589, -22.6), (2.6426, -22.3), (3.7136, -25.6), (5.4524, -20.2),
        (12.0034, -29.8), (20.6519, -29.2),
    ),
}
# fmt: on
_LINE_OF_SIGHT_DB = {"tdl-d": -0.2, "tdl-e": -0.03}  # it arrives with the first scattered path
_LINE_OF_SIGHT_COSINE = 0.7  # the same report's Doppler shift of that path, over the largest

PROFILES = ("exponential", *_TDL)


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths between any two antennas."""

    delays: np.ndarray  # (paths,) samples
    powers: np.ndarray  # (paths,) with a sum of 1
    k_factor: float = 0.0  # the first path's line-of-sight power over its scattered power

    @property
    def rms_delay(self) -> float:
        """The rms delay spread in samples."""
        return math.sqrt(self.powers @ (self.delays - self.powers @ self.delays) ** 2)

    def direct_cosines(self, angles: np.ndarray) -> np.ndarray:
        """Return the Doppler shifts of direct paths over the largest: from drawn `angles`, or the profile's own."""
        return np.full_like(angles, _LINE_OF_SIGHT_COSINE) if self.k_factor else np.cos(angles)

    @cached_property
    def as_taps(self) -> tuple[int, np.ndarray]:
        """The paths as sample-spaced filters: the lag of the first tap, and the weights (paths, taps)."""
        lags = np.arange(-REACH, math.ceil(self.delays.max()) + REACH + 1)
        weights = np.array([interpolate(np.ones(1), lags - delay).real for delay in self.delays])
        used = np.flatnonzero(np.abs(weights).max(axis=0) > 1e-7)
        return int(lags[used[0]]), weights[:, used[0] : used[-1] + 1].astype(np.complex64)


@lru_cache(maxsize=16)
def listed_paths(delays: tuple[float, ...], powers_db: tuple[float, ...], count: int) -> Paths:
    """Return `count` paths. Without `delays` they are a sample apart, and without `powers_db` equally strong."""
    powers = 10 ** (np.array(powers_db or [0] * count) / 10)
    return Paths(np.array(delays or range(count), dtype=float), powers / powers.sum())


@lru_cache(maxsize=16)
def profile_paths(profile: str, delay_spread: float, symbol_samples: int) -> Paths:
    """Return the paths of one of PROFILES, for an rms `delay_spread` in symbols."""
    unit = _exponential(delay_spread) if profile == "exponential" else _tapped_delay_line(profile)
    return Paths(unit.delays * delay_spread * symbol_samples, unit.powers, unit.k_factor)


def _exponential(delay_spread: float) -> Paths:
    """Return evenly spaced paths of unit rms delay, as many as `delay_spread` symbols need."""
    for count in range(8, MAX_PATHS + 1):
        decay = np.linspace(0, _TAIL, count)
        paths = Paths(decay, np.exp(-decay) / np.exp(-decay).sum())
        if decay[1] / paths.rms_delay * delay_spread <= _WIDEST_SPACING:
            break
    return Paths(paths.delays / paths.rms_delay, paths.powers)


def _tapped_delay_line(profile: str) -> Paths:
    delays, powers_db = np.array(_TDL[profile]).T
    powers, direct = 10 ** (powers_db / 10), 10 ** (_LINE_OF_SIGHT_DB.get(profile, -math.inf) / 10)
    k_factor = direct / powers[0]
    powers[0] += direct
    return Paths(delays, powers / powers.sum(), k_factor)
