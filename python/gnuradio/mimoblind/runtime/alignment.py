"""Aligning antennas by their own rx_time tags, and checking their rx_rate tags."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from ..metadata.time_tags import exact_time, exact_time_value, read_time, tagged_number
from .inputs import Input, Joined, Joiner, Tag, any_spent, rows_of

MAX_SKEW = 10  # seconds; inputs whose times lie further apart are taken to have different clocks
_RATE_TOLERANCE = 1e-5  # a radio's synthesiser misses by far less, and a coerced rate by far more
_LASTING_TAGS = ("rx_rate", "rx_freq")  # they still hold after their own sample is dropped


class TimeAligner(Joiner):
    """Passes only the instants that every input has. Where one starts late or loses samples, the others' samples
    of that time are dropped, and an rx_time tag marks the gap.

    An input with no rx_time tag keeps in step with the first that has one. With `check_rate`, an rx_rate tag that
    is not `sample_rate` gets a warning.
    """

    separate = True

    def __init__(self, sample_rate: float, warn: Callable[[str], None], check_rate: bool = True) -> None:
        self.dropped = 0  # samples, summed over the inputs
        self._nominal_rate, self._warn, self._check_rate = sample_rate, warn, check_rate
        self._rate = Fraction(sample_rate)
        self._stamps: dict[int, Fraction] = {}  # by port: the time in its latest tag
        self._since: dict[int, int] = {}  # and its samples since that tag
        self._clock_offsets: dict[int, Fraction] = {}  # seconds, where the clocks differ
        self._aligned, self._time_due = True, False
        self._lasting: dict[str, Tag] = {}

    def join(self, inputs: Sequence[Input]) -> Joined:
        if any(port.tags for port in inputs):
            self._read_rates(inputs)
        if len(inputs) == 1:
            return super().join(inputs)
        times = [{tag.index: tag.value for tag in port.tags if tag.key == "rx_time"} for port in inputs]
        used, pieces, tags, length = [0] * len(inputs), [], [], 0
        while all(first < len(port.samples) for first, port in zip(used, inputs, strict=True)):
            for port, first in enumerate(used):
                if first in times[port]:
                    self._stamp(port, exact_time(read_time(times[port].pop(first))))
            # Each input runs on evenly until its next tag.
            runs = [min(times[k], default=len(port.samples)) - used[k] for k, port in enumerate(inputs)]
            steps = [] if self._aligned else self._catch_up(runs)
            self._aligned = not any(steps)
            if self._aligned:
                steps = [min(runs)] * len(inputs)
                pieces.append(rows_of([port.samples[used[k] :][: steps[k]] for k, port in enumerate(inputs)]))
            own = [tag for tag in inputs[0].tags if 0 <= tag.index - used[0] < steps[0] and tag.key != "rx_time"]
            if self._aligned:
                tags += self._due_tags(length) + [tag._replace(index=tag.index - used[0] + length) for tag in own]
                length += steps[0]
            else:
                self._lasting |= {tag.key: tag for tag in own if tag.key in _LASTING_TAGS}
                self.dropped += sum(steps)
            for port, step in enumerate(steps):
                used[port] += step
                self._since[port] = self._since.get(port, 0) + step
        samples = pieces[0] if len(pieces) == 1 else np.hstack([np.empty((len(inputs), 0), np.complex64), *pieces])
        return Joined(samples, tags, used, any_spent(inputs, used))

    def _read_rates(self, inputs: Sequence[Input]) -> None:
        for rate in {tagged_number(port.tags, "rx_rate") for port in inputs}:
            if rate is not None and math.isclose(rate, self._nominal_rate, rel_tol=_RATE_TOLERANCE):
                self._rate = Fraction(rate)
            elif rate is not None and self._check_rate:
                self._warn(
                    f"an rx_rate tag says {rate:.10g} samples per second, but the sample rate here is "
                    f"{self._nominal_rate:.10g}. Make them agree, or resample. After a resampler or a decimating "
                    "filter, which leaves the tag as it was, ignore this."
                )

    def _stamp(self, port: int, time: Fraction) -> None:
        self._stamps[port], self._since[port] = time, 0
        self._aligned, self._time_due = False, True

    def _time(self, port: int) -> Fraction:
        """Return the time of a port's next sample, by its own clock."""
        return self._stamps[port] + self._since[port] / self._rate

    def _catch_up(self, runs: list[int]) -> list[int]:
        """Return how many samples to drop from each input, of at most `runs`, to bring it level with the latest."""
        times = self._common_times()
        latest, leader = max(times.values()), min(times)
        behind = {port: round((latest - time) * self._rate) for port, time in times.items()}
        untimed = [port for port in range(len(runs)) if port not in times]
        if untimed and leader:
            self._warn(f"input {untimed[0]} has no rx_time tag, so it cannot be aligned with input {leader}.")
        if any(behind.values()):
            self._warn(
                f"input {min(behind, key=behind.__getitem__)} started late or lost samples. The inputs are aligned "
                "by their rx_time tags, and what only some of them have is dropped."
            )
        together = min(behind[leader], *(runs[port] for port in (leader, *untimed)))
        return [together if port in (leader, *untimed) else min(behind[port], run) for port, run in enumerate(runs)]

    def _common_times(self) -> dict[int, Fraction]:
        own = {port: self._time(port) for port in self._stamps}
        if max(own.values()) - min(own.values()) <= MAX_SKEW:
            self._clock_offsets = {}
            return own
        times = {port: time - self._clock_offsets.get(port, 0) for port, time in own.items()}
        if max(times.values()) - min(times.values()) <= MAX_SKEW:
            return times
        self._warn(
            f"the inputs' rx_time tags lie over {MAX_SKEW} seconds apart, so the antennas cannot be aligned and are "
            "taken as they come. Give the radios one time source, and set their time on the same PPS edge."
        )
        self._clock_offsets = {port: time - own[min(own)] for port, time in own.items()}
        return dict.fromkeys(own, own[min(own)])

    def _due_tags(self, index: int) -> list[Tag]:
        tags = [tag._replace(index=index) for tag in self._lasting.values()]
        if self._time_due:
            tags.append(Tag(index, "rx_time", exact_time_value(self._time(min(self._stamps)))))
        self._lasting, self._time_due = {}, False
        return tags
