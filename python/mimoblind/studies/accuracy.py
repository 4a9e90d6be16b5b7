"""What a comparison of methods adds up beside lost packets: errors of the bits, the channel and the offset."""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .figures import Interval, rate_interval

UNKNOWN = Interval(math.nan, math.nan, math.nan)
_Z = 1.96  # standard deviations of a 95% interval


@dataclass(frozen=True)
class Moments:
    """The sums that give the mean of independent values that are not negative, and its interval."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: Iterable[float]) -> "Moments":
        listed = [float(value) for value in values]
        return cls(len(listed), math.fsum(listed), math.fsum(value * value for value in listed))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(self.count + other.count, self.total + other.total, self.squares + other.squares)

    @property
    def mean(self) -> Interval:
        """The interval is normal in the logarithm, so it stays positive where a few outliers dominate."""
        if not self.count:
            return UNKNOWN
        mean = self.total / self.count
        variance = max(self.squares / self.count - mean * mean, 0.0) / max(self.count - 1, 1)
        factor = math.exp(_Z * min(math.sqrt(variance) / mean, 1.0)) if mean > 0 else 1.0
        return Interval(mean, mean / factor, mean * factor)


@dataclass(frozen=True)
class Accuracy:
    """How well a method did at one point of a comparison. What could not be measured is NaN."""

    # The share of each packet's coded bits that reached the decoder wrong
    _bits: Moments = field(default_factory=Moments)
    _known_bits: Moments = field(default_factory=Moments)
    _known_sent: int = 0
    _known_lost: int = 0
    _links: int = 0  # that were sent, one per transmitter and burst
    # Squared errors and their bounds, for each of those links that the method gave an estimate of
    _channel: Moments = field(default_factory=Moments)
    _channel_power: float = 0.0
    _channel_bound: Moments = field(default_factory=Moments)
    _offset: Moments = field(default_factory=Moments)  # Hz squared
    _offset_bound: Moments = field(default_factory=Moments)

    def __add__(self, other: "Accuracy") -> "Accuracy":
        return Accuracy(**{name: value + getattr(other, name) for name, value in vars(self).items()})

    def __repr__(self) -> str:
        names = ("bit_error_rate", "channel_error_db", "offset_error_hz")
        return f"Accuracy({', '.join(f'{name}={getattr(self, name).value:.3g}' for name in names)})"

    @property
    def bit_error_rate(self) -> Interval:
        """Of the coded bits at the decoder's input, in the last pass. A packet that was missed has half wrong."""
        return self._bits.mean

    @property
    def channel_error_db(self) -> Interval:
        """The mean square error of the method's channel over the channel's mean power, after each transmitter's
        complex factor and delay have been fitted."""
        return self._relative_db(self._channel)

    @property
    def offset_error_hz(self) -> Interval:
        """The rms error of the carrier offset."""
        return self._offset.mean.map(math.sqrt)

    @property
    def estimated(self) -> float:
        """The share of the transmitters' bursts that got an estimate. The two errors and their bounds cover these."""
        return self._offset.count / self._links if self._links else math.nan

    @property
    def channel_bound_db(self) -> float:
        """The Cramér-Rao bound on `channel_error_db`, for one transmitter alone whose symbols are known."""
        return self._relative_db(self._channel_bound).value

    @property
    def offset_bound_hz(self) -> float:
        """The same bound on `offset_error_hz`."""
        return math.sqrt(self._offset_bound.mean.value)

    @property
    def known_channel_loss_rate(self) -> Interval:
        """The share of the same packets that is lost with the true channels, offsets, delays and noise level."""
        return rate_interval(self._known_lost, self._known_sent) if self._known_sent else UNKNOWN

    @property
    def known_channel_bit_error_rate(self) -> Interval:
        """`bit_error_rate` with the same knowledge."""
        return self._known_bits.mean

    def _relative_db(self, errors: Moments) -> Interval:
        if not errors.count or self._channel_power <= 0:
            return UNKNOWN
        return errors.mean.map(lambda error: 10 * math.log10(max(error * errors.count / self._channel_power, 1e-15)))


def with_known_channel(accuracy: Accuracy, known: Accuracy, sent: int, lost: int) -> Accuracy:
    """Add what the known-channel receiver made of the same bursts."""
    return dataclasses.replace(accuracy, _known_bits=known._bits, _known_sent=sent, _known_lost=lost)


def to_plain(accuracy: Accuracy) -> dict[str, Any]:
    """Return the sums as a journal holds them."""
    sums = vars(accuracy).items()
    return {name[1:]: dataclasses.astuple(value) if isinstance(value, Moments) else value for name, value in sums}


def from_plain(stored: Mapping[str, Any]) -> Accuracy:
    """Undo `to_plain`. Anything else raises ValueError, KeyError or TypeError."""

    def number(value: Any, kind: type) -> Any:
        if not 0 <= value < 1e300:
            raise ValueError(value)
        return kind(value)

    sums: dict[str, Any] = {}
    for name, empty in vars(Accuracy()).items():
        if isinstance(empty, Moments):
            count, total, squares = stored[name[1:]]
            sums[name] = Moments(number(count, int), number(total, float), number(squares, float))
        else:
            sums[name] = number(stored[name[1:]], type(empty))
    return Accuracy(**sums)
