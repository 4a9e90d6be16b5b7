"""SAGE: estimate each transmitter in turn, from what the latest estimates of all the others leave."""

import numpy as np

import mimoblind
from mimoblind.toolkit import Observation

ROUNDS = 3


@mimoblind.register_method("cooperative", "sage")
def sage(heard: Observation) -> mimoblind.ChannelEstimate:
    (antennas, samples), transmitters = heard.received.shape, len(heard.waveforms)
    delay, offset = np.zeros((2, transmitters))
    channel = np.zeros((antennas, transmitters), dtype=complex)
    signals = heard.signals(delay, offset)

    # The search grid, with a point to spare at each end: whole samples, and a quarter of the offset's resolution
    delays, step = np.arange(-1, heard.max_delay + 2), 1 / (4 * samples)
    offsets = step * np.arange(-(reach := int(heard.max_offset / step) + 2), reach + 1)
    carriers = np.exp(-2j * np.pi * np.outer(np.arange(samples), offsets))
    templates = np.array([heard.signals(np.full(transmitters, d), np.zeros(transmitters)).conj() for d in delays])

    for k in ROUNDS * list(range(transmitters)):
        residual = heard.received - channel @ signals
        alone = residual - residual.mean(axis=1, keepdims=True) + np.outer(channel[:, k], signals[k])  # without DC
        power = np.sum(np.abs((alone[:, None] * templates[:, k]) @ carriers) ** 2, axis=0)  # (delays, offsets)
        row, column = np.add(np.unravel_index(power[1:-1, 1:-1].argmax(), power[1:-1, 1:-1].shape), 1)
        delay[k] = delays[row] + vertex(*power[row - 1 : row + 2, column])
        offset[k] = offsets[column] + step * vertex(*power[row, column - 1 : column + 2])
        signals = heard.signals(delay, offset)
        channel[:, k] = alone @ signals[k].conj() / np.vdot(signals[k], signals[k])
    return mimoblind.ChannelEstimate(channel, offset, delay)


def vertex(before: float, at: float, after: float) -> float:
    """Return where a parabola through three points peaks, in steps from the middle one."""
    return float(np.clip((after - before) / (2 * (2 * at - before - after) + 1e-30), -1, 1))
