"""gr-uhd's time tags, and the gaps in a stream that they reveal."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pmt

from mimoblind import InputError

from ..runtime.inputs import Tag


def time_value(seconds: float, whole: int = 0) -> Any:
    """Return the value of an rx_time or tx_time tag for the time `whole` + `seconds`."""
    more, fraction = divmod(seconds, 1.0)
    return pmt.make_tuple(pmt.from_uint64(whole + int(more)), pmt.from_double(fraction))


def read_time(value: Any) -> tuple[int, float]:
    """Return the whole and fractional seconds of a time tag. One float would round a GPS time."""
    with suppress(ValueError, TypeError, IndexError, RuntimeError):
        whole, fraction = pmt.to_uint64(pmt.tuple_ref(value, 0)), pmt.to_double(pmt.tuple_ref(value, 1))
        if abs(fraction) < 1e15:
            return whole, fraction
    raise InputError("a time tag holds no time. Give it a tuple of whole and fractional seconds, as gr-uhd does.")


def exact_time_value(time: Fraction) -> Any:
    """Return the value of a time tag for an exact number of seconds."""
    whole, fraction = divmod(time, 1)
    return time_value(float(fraction), whole)


def exact_time(time: tuple[int, float]) -> Fraction:
    """Return whole and fractional seconds as one exact number."""
    return time[0] + Fraction(time[1])


def tagged_number(tags: list[Tag], key: str) -> float | None:
    """Return the number in the last tag with `key`, such as rx_rate, if there is one."""
    values = [tag.value for tag in tags if tag.key == key and (pmt.is_real(tag.value) or pmt.is_integer(tag.value))]
    return pmt.to_double(values[-1]) if values else None


class Stretch(NamedTuple):
    """Samples with no gap among them."""

    samples: np.ndarray  # (channels, time)
    lost: int  # samples missing just before; negative if the clock was set back, and 1 if their number is unknown
    time: tuple[int, float] | None  # of the first sample, where a tag gave it


class GapFinder:
    """Cuts a stream at its rx_time tags. A tag that gives the time expected, as after a retune, is no gap.

    A radio with no clock marks a gap as gr-soapy does: it repeats its rx_rate and rx_freq tags, with no rx_time.
    """

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self._time: tuple[int, float] | None = None
        self._since = 0  # samples since that time
        self._tuning: tuple[float | None, float | None] | None = None  # the latest rx_rate and rx_freq

    def split(self, samples: np.ndarray, tags: list[Tag]) -> Iterator[Stretch]:
        times = {tag.index: read_time(tag.value) for tag in tags if tag.key == "rx_time"}
        repeats = self._repeated_tunings(tags)
        starts = sorted({0, *times, *repeats})
        for first, stop in zip(starts, [*starts[1:], samples.shape[1]], strict=True):
            time, lost = times.get(first), 0
            if time is not None:
                if self._time is not None:
                    elapsed = time[0] - self._time[0] + (time[1] - self._time[1])
                    lost = round(elapsed * self.sample_rate) - self._since
                self._time, self._since = time, 0
            elif first in repeats:
                lost = 1
            self._since += stop - first
            yield Stretch(samples[:, first:stop], lost, time)

    def _repeated_tunings(self, tags: list[Tag]) -> set[int]:
        """Return where the tags give the rate and frequency that already hold."""
        repeats = set()
        for index in sorted({tag.index for tag in tags if tag.key == "rx_rate"}):
            here = [tag for tag in tags if tag.index == index]
            tuning = tagged_number(here, "rx_rate"), tagged_number(here, "rx_freq")
            if tuning == self._tuning and None not in tuning:
                repeats.add(index)
            self._tuning = tuning
        return repeats
