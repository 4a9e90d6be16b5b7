"""From a burst's samples to one of its frames: the fast pass, and the shared path if the CRC fails."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..phy.pulses import PULSE_REACH
from ..receiving.decoding import mean_square_sign
from ..receiving.effort import is_overdue
from ..receiving.following import follow
from ..receiving.hypothesis import Hypothesis
from ..receiving.joint import decode_jointly
from ..receiving.levelling import level
from ..receiving.turbo import PASSES
from ..receiving.window import Window
from .acquisition import Arrival
from .fast_pass.single_pass import FastPass, fast_pass
from .frames import HeaderFrame, Part
from .hypotheses import searched_sensors, tracked_sensors, trained_sensors
from .layout import GUARD_SLOTS
from .settings import CooperativeLink
from .weak_sensors import may_hide_sensors, with_weak_sensors

_WIDER_LINES = (2.5e-4, 1.5e-3)  # linewidths that are tried after the link's, in symbol rates
_STEP, _PILOTED_STEP, _LEARN_EVERY = 32, 240, 2  # of `follow`: symbols without pilots and with them; steps
_FIRST_PASSES = 3  # of the turbo loop, before another start is tried; a header gets no more, as the search waits
_LOST = 0.3  # share of wrong pilot bits, from which starting afresh is usually the quicker way
_BETTER = 1.02  # how much surer of its bits a pass with a wider line must be


class Demodulated(NamedTuple):
    message: tuple | None  # None where the CRC failed
    symbols: np.ndarray  # equalised
    arrival: Arrival  # with the offsets and delays that the fast pass finds in the whole burst
    track: FastPass
    burst: "Burst | None" = None  # if the shared path was needed


class Burst(NamedTuple):
    """A burst on the shared path."""

    window: Window
    scale: float  # by which the samples were divided
    sensors: list[Hypothesis]


def demodulate_quickly(link: CooperativeLink, samples: np.ndarray, arrival: Arrival, part: Part) -> Demodulated:
    """Make the fast pass alone. `samples` (antennas, n) start at the arrival's origin."""
    return _tracked(link, samples, arrival, part, link.linewidth)


def read_quickly(link: CooperativeLink, samples: np.ndarray, arrival: Arrival, part: Part) -> tuple | None:
    """Return only the message of `demodulate_quickly`, which is all that a header is for."""
    assert part.frame is not None
    return part.frame.decode(fast_pass(link, arrival.nulled(samples), arrival.estimate, part, link.linewidth).llrs)


def demodulate_thoroughly(
    link: CooperativeLink, samples: np.ndarray, weights: np.ndarray | None, arrival: Arrival, part: Part
) -> Demodulated:
    """Make ever greater efforts until the CRC holds: fast passes that allow for more phase noise, and then the shared
    path from each of its starts."""
    found, sps = arrival.estimate, link.samples_per_symbol
    samples, arrival = samples - found.dc[:, None].astype(np.complex64), arrival.updated(dc=np.zeros_like(found.dc))
    lead = int(found.delay[found.detected].max()) + (PULSE_REACH + link.training_length + GUARD_SLOTS) * sps
    levelled = level(
        samples, slice(lead, samples.shape[1] - math.ceil(2 * link.max_delay + PULSE_REACH) * sps), sps, weights
    )
    if levelled is not None:  # gain steps stay, since the training's estimates hold at its own level
        weights = levelled.weights
        samples *= weights > 0
    best = _tracked(link, samples, arrival, part, link.linewidth)
    for linewidth in (width * link.symbol_rate for width in _WIDER_LINES):
        if best.message is None and linewidth > link.linewidth:
            wider = _tracked(link, samples, arrival, part, linewidth)
            if wider.message or mean_square_sign(wider.track.llrs) > _BETTER * mean_square_sign(best.track.llrs):
                best = wider
    if best.message is not None:
        return best

    burst = tracked_burst(link, samples, weights, arrival, part, best.track)
    attempts: list[list[Hypothesis]] = []
    for sensors in filter(None, _attempts(link, burst, arrival, part, best.track)):
        attempts.append(sensors)
        if sensors[0].decoder.message or is_overdue():
            break
    sensors = min(attempts, key=lambda each: (each[0].decoder.message is None, each[0].decoder.uncertainty))
    decoder = sensors[0].decoder
    return best._replace(message=decoder.message, symbols=decoder.equalised, burst=burst._replace(sensors=sensors))


def _attempts(
    link: CooperativeLink, burst: Burst, arrival: Arrival, part: Part, track: FastPass
) -> Iterator[list[Hypothesis]]:
    """Yield the sensors after each way of decoding them, the likeliest for its cost first."""
    window, sensors = burst.window, burst.sensors
    decoder, is_payload = sensors[0].decoder, not isinstance(part.frame, HeaderFrame)
    is_lost = _has_lost_track(track, part)

    def rest_of_the_passes() -> list[Hypothesis]:
        if is_payload and (is_lost or not decoder.is_hopeless):
            decode_jointly(window, sensors, PASSES if is_lost else PASSES - _FIRST_PASSES)
        if decoder.message is None and len(part.pilots) and may_hide_sensors(link, arrival):
            with_weak_sensors(link, window, sensors, part)  # which of them are real shows after the CRC
        return sensors

    if not is_lost:
        decode_jointly(window, sensors, _FIRST_PASSES)
        yield sensors
    moves = is_lost or any(sensor.state.scattering and sensor.state.scattering.doppler for sensor in sensors)
    if not moves:
        yield rest_of_the_passes()
    elif len(part.pilots) and len(arrival.heard) == link.transmitters:
        yield _followed(window, *trained_sensors(link, window, arrival, part), part, _FIRST_PASSES)
    yield decode_afresh(link, window, arrival, part)
    if moves:
        yield rest_of_the_passes()


def _has_lost_track(track: FastPass, part: Part) -> bool:
    """Say whether the fast pass got so many of the payload's pilots wrong that little can be built on it."""
    among_data = part.pilots > part.data[0]
    signs = 1.0 - 2 * part.pilot_bits.reshape(-1, 2)[among_data]
    return np.count_nonzero(track.evidence[0].reshape(-1, 2)[part.pilots[among_data]] * signs < 0) > _LOST * signs.size


def tracked_burst(
    link: CooperativeLink,
    samples: np.ndarray,
    weights: np.ndarray | None,
    arrival: Arrival,
    part: Part,
    track: FastPass,
) -> Burst:
    """Hand a burst from the fast pass to the shared path."""
    found = arrival.estimate
    scale = math.sqrt(np.mean(found.noise_var) + np.mean(np.abs(found.channel[:, found.detected]) ** 2)) + 1e-37
    window = Window.of_burst(samples * np.float32(1 / scale), link, weights)
    return Burst(window, scale, tracked_sensors(link, window, arrival, part, track))


def decode_afresh(link: CooperativeLink, window: Window, arrival: Arrival, part: Part) -> list[Hypothesis]:
    """Find the sensors' paths in the known symbols, and follow them through the rest."""
    passes = _FIRST_PASSES if isinstance(part.frame, HeaderFrame) else PASSES
    return _followed(window, *searched_sensors(link, window, arrival, part), part, passes)


def _followed(window: Window, sensors: list[Hypothesis], known: slice, part: Part, passes: int) -> list[Hypothesis]:
    if sensors and len(part.pilots):
        follow(window, sensors, known, _PILOTED_STEP, passes, _LEARN_EVERY)
    elif sensors:
        follow(window, sensors, known, _STEP, passes)
    return sensors


def _tracked(link: CooperativeLink, samples: np.ndarray, arrival: Arrival, part: Part, linewidth: float) -> Demodulated:
    done = fast_pass(link, arrival.nulled(samples), arrival.estimate, part, linewidth)
    offset, offset_std, delay, delay_std = done.estimates
    arrival = arrival.updated(offset=offset, offset_std=offset_std, delay=delay, delay_std=delay_std)
    return Demodulated(part.frame.decode(done.llrs) if part.frame else None, done.symbols, arrival, done)
