"""One burst of each full-duplex node under the paper's model, and the receivers that are compared on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.signal

from .. import duplex
from ..channel.hardware import complex_noise
from ..duplex import detector
from ..duplex.distortion import Streams, structured_fit
from ..duplex.ofdm import layout
from ..duplex.subspace import channel_candidates, real_symbols
from ..phy.arrays import excerpt

TAPS = 5
DISTORTION_DB = -30.0  # of the image, and of the third-order product
_NUMERICAL_ZERO = 1e-10  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class Scene:
    """What was sent and heard, with the truth. The noise has unit power and each node sends unit power."""

    link: duplex.Link
    sent: np.ndarray  # (antennas, time)
    received: np.ndarray
    self_interference: np.ndarray
    image: np.ndarray
    cubic: np.ndarray
    remote: np.ndarray  # what the remote node sent, before its delay and offset
    remote_taps: np.ndarray
    bits: np.ndarray
    offset: float  # cycles per sample
    delay: int


class Outcome(NamedTuple):
    rise_db: float  # of the noise floor, by the self-interference that is left
    bit_errors: int


def draw_scene(
    link: duplex.Link, self_db: float, remote_db: float, seed: int | list[int], offset: float = 0.0, delay: int = 0
) -> Scene:
    """Draw random bits and Rayleigh taps, scaled so that each antenna hears the given powers over the noise.

    The node's own taps fall by 3 dB each and the remote node's are level. A seed gives the same
    channels at any length and power.
    """
    random, antennas = np.random.default_rng(seed), link.transmit_antennas
    bursts = layout(link, 0), layout(link, 1)
    bits = np.random.default_rng(random.integers(1 << 62)).integers(0, 2, (2, bursts[0].capacity))
    own, remote = (burst.modulate(burst.grid(burst.labels(each))) for burst, each in zip(bursts, bits, strict=True))
    count = bursts[0].length + delay + TAPS

    def draw_taps(power_db: float, decay_db: float) -> np.ndarray:
        taps = complex_noise(random, (link.receive_antennas, antennas, TAPS)) * 10 ** (-decay_db / 20 * np.arange(TAPS))
        return taps * np.sqrt(10 ** (power_db / 10) * antennas) / np.linalg.norm(taps, axis=(1, 2), keepdims=True)

    def through(signals: np.ndarray, taps: np.ndarray, late: int) -> np.ndarray:
        return excerpt(scipy.signal.fftconvolve(signals[None], taps, axes=2).sum(axis=1), -late, count)

    image, cubic = 10 ** (DISTORTION_DB / 20) * np.exp(2j * np.pi * random.random((2, antennas))) / [[1], [np.sqrt(2)]]
    mixed = own + image[:, None] * own.conj()
    radiated = mixed * (1 + cubic[:, None] * (antennas * np.abs(mixed) ** 2 - 2))
    echo, remote_taps = through(radiated, draw_taps(self_db, 3), 0), draw_taps(remote_db, 0)
    wanted = through(remote, remote_taps, delay) * np.exp(2j * np.pi * offset * np.arange(count))
    received = echo + wanted + complex_noise(random, echo.shape)
    return Scene(
        link, excerpt(own, 0, count), received, echo, image, cubic, remote, remote_taps, bits[1], offset, delay
    )


def estimated(scene: Scene, method: str, repair: bool = True) -> Outcome:
    """Run duplex.estimate, which is told nothing of the truth."""
    estimate = duplex.estimate(scene.received, scene.sent, scene.link, method, repair)
    return _outcome(scene, estimate.self_interference, estimate.llrs)


def least_squares(scene: Scene) -> Outcome:
    """The baseline: free taps for x, conj(x) and x |x|^2, with the remote node as noise; then its pilot.

    It is told the remote node's delay and offset.
    """
    burst, x = layout(scene.link, 1), scene.sent
    terms = Streams(np.vstack([x, x.conj(), x * np.abs(x) ** 2]), range(TAPS))
    echo = terms.through(terms.fit(scene.received))
    pilot = Streams(burst.modulate(burst.pilot[:, None])[:, : burst.period], range(TAPS))
    taps = pilot.fit(_steadied(scene, echo)[:, : burst.period])
    return _detected(scene, echo, taps)


def genie(scene: Scene) -> Outcome:
    """The bound: the exact model, fitted with the remote node's true data, delay and offset."""
    count, antennas = scene.received.shape[1], len(scene.sent)
    remote = excerpt(scene.remote, -scene.delay, count) * np.exp(2j * np.pi * scene.offset * np.arange(count))
    taps, distortion = structured_fit(scene.sent, scene.received, range(TAPS), remote)
    echo = Streams(distortion.radiated(), range(TAPS)).through(taps[:, :antennas])
    return _detected(scene, echo, taps[:, antennas:] * np.exp(-2j * np.pi * scene.offset * np.arange(TAPS)))


def ambiguity_dimension(link: duplex.Link, seed: int) -> int:
    """Count the real dimensions of both nodes' channels that the noise subspace leaves open.

    One burst of each node passes through Rayleigh taps, with no noise or distortion. The rank of the covariance and
    the null space of the paper's Theta both come from eigenvalues. Theta is the same for each stream's taps.
    """
    random, burst, streams = np.random.default_rng(seed), layout(link, 1), 2 * link.transmit_antennas
    sent = np.vstack(
        [burst.modulate(burst.grid(burst.labels(bits))) for bits in random.integers(0, 2, (2, burst.capacity))]
    )
    taps = complex_noise(random, (link.receive_antennas, streams, TAPS)).astype(complex)
    stacked = real_symbols(burst, Streams(sent, range(TAPS)).through(taps))
    powers = np.linalg.eigvalsh(stacked.T @ stacked)
    leakage, _ = channel_candidates(burst, stacked, int(np.sum(powers > _NUMERICAL_ZERO * powers.max())))
    return streams * int(np.sum(leakage < _NUMERICAL_ZERO * leakage.max()))


def _steadied(scene: Scene, echo: np.ndarray) -> np.ndarray:
    turned = (scene.received - echo) * np.exp(-2j * np.pi * scene.offset * np.arange(echo.shape[1]))
    return turned[:, scene.delay :]


def _detected(scene: Scene, echo: np.ndarray, taps: np.ndarray) -> Outcome:
    burst = layout(scene.link, 1)
    spectra, response = burst.demodulate(_steadied(scene, echo)), taps @ burst.steering(np.arange(TAPS))
    return _outcome(scene, echo, detector.detect(burst, spectra, response, np.ones(burst.symbols - 1))[1])


def _outcome(scene: Scene, echo: np.ndarray, llrs: np.ndarray) -> Outcome:
    left = np.abs(scene.self_interference - echo)[:, : layout(scene.link, 0).length] ** 2
    return Outcome(float(10 * np.log10(1 + left.mean())), int(np.sum((llrs < 0) != scene.bits)))
