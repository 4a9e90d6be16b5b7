"""Simulated blocks for the correlative estimator, their known-symbol bound, and the paper's measures of error."""

from dataclasses import dataclass

import numpy as np

from ..channel.hardware import complex_noise
from ..correlative import colour
from ..phy.constellations import constellation
from ..phy.pulses import root_raised_cosine

_GSM_SYMBOL = 3.7e-6  # seconds
_GSM_PATHS = 3.2e-6 * np.arange(6)


def gsm_channel(random: np.random.Generator, users: int = 3, antennas: int = 6, taps: int = 5) -> np.ndarray:
    """Return the paper's channel (users, 4 * antennas, taps): six equal Rayleigh paths over 16 microseconds.

    The pulse is a raised cosine of roll-off 1 and Nyquist interval T / 2, delayed by T / 2.
    """
    time = np.arange(4)[:, None, None] / 4 + np.arange(taps)[:, None] - _GSM_PATHS / _GSM_SYMBOL
    halves = 2 * (time - 0.5)
    pulse = np.sinc(2 * halves) + (np.sinc(2 * halves + 1) + np.sinc(2 * halves - 1)) / 2
    gains = complex_noise(random, (users, antennas, len(_GSM_PATHS)))
    return np.einsum("pad,jld->pajl", gains, pulse).reshape(users, -1, taps)


def radio_channel(
    random: np.random.Generator, users: int = 2, antennas: int = 2, taps: int = 8, paths: int = 1
) -> np.ndarray:
    """Return (users, 2 * antennas, taps): root-raised-cosine pulses of roll-off 0.35 at two samples per symbol,
    with a random delay for each user, through equal Rayleigh paths 0.8 symbols apart."""
    delays = random.random((users, 1, 1, 1)) + 0.8 * (np.arange(paths) - (paths - 1) / 2) + taps / 2 - 0.75
    pulse = root_raised_cosine(np.arange(2)[:, None, None] / 2 + np.arange(taps)[:, None] - delays, 0.35)
    return np.einsum("pad,pjld->pajl", complex_noise(random, (users, antennas, paths)), pulse).reshape(users, -1, taps)


@dataclass(frozen=True, eq=False)
class Block:
    """What a receiver hears of endless streams, and the truth behind it."""

    received: np.ndarray  # (outputs, time)
    channel: np.ndarray  # (users, outputs, taps)
    symbols: np.ndarray  # (users, time), white
    inputs: np.ndarray  # (users * taps, time): received = matrix(channel) @ inputs + noise
    offset: np.ndarray  # (users,) cycles per symbol
    noise_var: float

    @property
    def bound(self) -> float:
        """The Cramer-Rao bound on `channel_error` for a receiver that knows every symbol."""
        spread = np.trace(np.linalg.inv(self.inputs @ self.inputs.conj().T)).real
        return float(len(self.received) * self.noise_var * spread / np.sum(np.abs(self.channel) ** 2))

    def trained_channel(self) -> np.ndarray:
        """Return the least-squares channel of a receiver that knows every symbol."""
        fitted = np.linalg.lstsq(self.inputs.T, self.received.T, rcond=None)[0]
        return fitted.reshape(len(self.channel), -1, len(self.received)).swapaxes(1, 2)


def simulate(
    random: np.random.Generator,
    channel: np.ndarray,
    time: int,
    snr_db: float,
    lag: int,
    modulation: str = "bpsk",
    max_offset: float = 0.0,
) -> Block:
    """Send random symbols through `channel`. The SNR is that of all users together at one output."""
    (users, outputs, taps), lead = channel.shape, lag + channel.shape[2]
    symbols = random.choice(constellation(modulation).points, (users, lead + time))
    offset = random.uniform(-max_offset, max_offset, users)
    carriers = np.exp(2j * np.pi * offset[:, None] * np.arange(-lead, time + lag))
    sent = [colour(symbols[user], user, users, lag) * carriers[user] for user in range(users)]
    inputs = np.array([waveform[lead - tap :][:time] for waveform in sent for tap in range(taps)])
    noise_var = float(np.sum(np.abs(channel) ** 2) / outputs / 10 ** (snr_db / 10))
    received = np.hstack(list(channel)) @ inputs + np.sqrt(noise_var) * complex_noise(random, (outputs, time))
    return Block(received, channel, symbols[:, lead:], inputs, offset, noise_var)


def channel_error(estimate: np.ndarray, channel: np.ndarray, reach: int = 0) -> float:
    """Return the squared error over the channel's energy, with each user's unknown phase removed.

    With `reach`, so is a delay of up to that many symbols: a pulse's faint tails do not fix where it begins.
    """
    errors = []
    for delay in range(-reach, reach + 1):
        moved = np.roll(estimate, delay, axis=2)
        phase = np.exp(1j * np.angle(np.sum(moved.conj() * channel, axis=(1, 2), keepdims=True)))
        errors.append(np.sum(np.abs(moved * phase - channel) ** 2, axis=(1, 2)))
    return float(np.min(errors, axis=0).sum() / np.sum(np.abs(channel) ** 2))


def signal_to_interference(estimate: np.ndarray, channel: np.ndarray) -> np.ndarray:
    """Return each user's ratio (users,) after the oblique projectors made from `estimate`."""
    users, _, taps = channel.shape
    through = np.linalg.pinv(np.hstack(list(estimate))) @ np.hstack(list(channel))
    power = np.sum(np.abs(through.reshape(users, taps, users, taps)) ** 2, axis=(1, 3))
    return np.diag(power) / (power.sum(axis=1) - np.diag(power) + 1e-30)


def symbol_errors(decided: np.ndarray, symbols: np.ndarray, edge: int = 15, reach: int = 3) -> np.ndarray:
    """Return each user's error rate (users,) away from the block's ends, at its best rotation and delay."""
    rates: np.ndarray = np.ones(len(symbols))
    for delay in range(-reach, reach + 1):
        products = np.roll(decided, delay, axis=1)[:, edge:-edge] * symbols[:, edge:-edge].conj()
        for rotation in (1, 1j, -1, -1j):
            rates = np.minimum(rates, np.mean(np.abs(products - rotation) > 0.1, axis=1))
    return rates
