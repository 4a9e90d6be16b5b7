"""Decoding an excerpt again under other assumptions, to find the one that a recording needs.

Advice that comes from here has been tried: it names a change only if that change gave packets.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import CODE_RATES, CODES, MODULATIONS, Link
from ..packets import Packet
from ..schemes import make_link, make_receiver
from .spectra import Band

_CPU_SECONDS = 5.0  # of decoding, after which no further retry starts
_PATIENCE = 0.15  # CPU seconds after which a retry with no good packet ends, since failing bursts cost the most
_PIECE = 8192  # samples
_COMMON_RATES = (250e3, 500e3, 1e6, 1.024e6, 1.92e6, 2e6, 2.048e6, 2.4e6, 2.56e6, 3.2e6, 3.84e6, 7.68e6, 10e6, 15.36e6)
_COMMON_RATIOS = (1 / 8, 1 / 5, 1 / 4, 1 / 2, 1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12.5, 16, 20, 25)
_COMMON_PACKET_SIZES = (128, 64, 256, 32, 100, 512, 1000, 1024, 1500)


@dataclass(frozen=True, kw_only=True)
class Assumption:
    """How stored samples are turned into packets."""

    link: Link
    sample_rate: float  # of the stored samples
    swap_iq: bool = False
    shift: float = 0.0


# Returns the excerpt as the receiver would be given it under an assumption
Tuner = Callable[[Assumption], np.ndarray]


class Retries:
    """`packets` are those that the excerpt gives as it was decoded, and `band` is its signal, if it has one."""

    def __init__(self, used: Assumption, tuner: Tuner, band: Band | None) -> None:
        self._used, self._tuner, self._band = used, tuner, band
        self._spent = 0.0
        self.packets = self._decode(used, patience=math.inf)
        self._spent = 0.0
        self._good = _good(self.packets)

    def recorded_link(self, keys: Mapping[str, Any] | None) -> str | None:
        """Try the link that the recording carries."""
        with suppress(InputError, TypeError):
            link, ours = make_link(**(keys or {})), self._used.link.to_dict()
            changes = [f"{key} = {value!r}" for key, value in link.to_dict().items() if ours.get(key) != value]
            if changes and self._better(replace(self._used, link=link)):
                changes = changes[:1] if link.scheme != self._used.link.scheme else changes
                return (
                    f"It decodes with the link that it was recorded with, which has {', '.join(changes)}. "
                    "`mimoblind inspect RECORDING --print-link` prints that link's file."
                )
        return None

    def other_front_end(self) -> str | None:
        """Turn the front end on if it was off, and off if it was on."""
        link = self._used.link
        if not self._better(replace(self._used, link=link.replace(front_end=not link.front_end))):
            return None
        if link.front_end:
            return "The front end takes part of the signal for interference. Set front_end = false in the link file."
        return "There is interference, and it decodes with the front end on. Set front_end = true in the link file."

    def mirrored(self) -> str | None:
        if self._better(replace(self._used, swap_iq=not self._used.swap_iq)):
            return f"I and Q are swapped: it decodes the other way round. {self._swap_advice()}."
        return None

    def off_centre(self) -> str | None:
        """Move the band to the centre, mirrored or not, and a little to either side of it."""
        used, reach = self._used, self._used.link.max_frequency_offset
        if self._band is None:
            return None
        for aside, swap_iq in ((aside, swap) for aside in (0, -1, 1) for swap in (used.swap_iq, not used.swap_iq)):
            shift = self._band.centre * used.sample_rate * (1 if swap_iq else -1) + 1.5 * aside * reach
            if abs(shift - used.shift) < reach / 2:
                continue
            if packets := self._better(replace(used, swap_iq=swap_iq, shift=shift)):
                offsets = _offsets(packets)
                shift = round(shift - (min(offsets) + max(offsets)) / 2, -1)
                mirror = (
                    f"I and Q are swapped too. {self._swap_advice()}, and give" if swap_iq != used.swap_iq else "Give"
                )
                return (
                    f"The carrier offset is {used.shift - shift:+.0f} Hz, beyond the search range of {reach:g} Hz "
                    f"(max_frequency_offset). {mirror} --shift {shift:.0f}."
                )
        return None

    def wider_search(self) -> str | None:
        """Search further, for transmitters that lie too far apart for any one shift."""
        link = self._used.link
        for factor in (8, 4, 2):
            reach = factor * max(link.max_frequency_offset, link.sample_rate / 1000)
            for wider in self._links({"max_frequency_offset": reach}):
                packets = self._better(replace(self._used, link=wider))
                if packets and (offset := max(map(abs, _offsets(packets)))) > link.max_frequency_offset:
                    return (
                        f"A carrier offset of {offset:.0f} Hz is beyond the search range of "
                        f"{link.max_frequency_offset:g} Hz. Set max_frequency_offset = {reach:g} in the link file."
                    )
                return None
        return None

    def other_rate(self, bandwidth: float) -> str | None:
        """Try the usual rates at which the band would be `bandwidth` Hz wide."""
        if self._band is None or self._good:
            return None
        implied = bandwidth / self._band.width
        rates = {*_COMMON_RATES, *(ratio * self._used.link.sample_rate for ratio in _COMMON_RATIOS)}
        for rate in sorted(rates - {self._used.sample_rate}, key=lambda rate: abs(rate / implied - 1))[:3]:
            if abs(rate / implied - 1) < 0.12 and self._better(replace(self._used, sample_rate=rate)):
                return (
                    f"The sample rate is not {self._used.sample_rate:.10g}: it decodes at {rate:.10g}. "
                    f"Give --sample-rate {rate:.10g}."
                )
        return None

    def other_payload(self) -> str | None:
        """Try other values of the keys that shape the payload: the code and its rate, or one other key."""
        changes: list[dict[str, Any]] = [{"fec": fec, "code_rate": "1/2"} for fec in CODES]
        changes += [{"fec": "ldpc", "code_rate": rate} for rate in CODE_RATES if rate != "1/2"]
        changes += [{"modulation": modulation} for modulation in MODULATIONS]
        changes += [{"packet_size": size} for size in _COMMON_PACKET_SIZES]
        for change in changes if not self._good else ():
            if any(self._better(replace(self._used, link=link)) for link in self._links(change)):
                ours = self._used.link
                keys = " and ".join(
                    f"{key} = {value!r}" for key, value in change.items() if value != getattr(ours, key)
                )
                return f"The transmitters' link file differs: it decodes with {keys}. Use theirs."
        return None

    def _links(self, change: dict[str, Any]) -> Iterator[Link]:
        """Yield the link with a change, if that is another link and its scheme allows it."""
        try:
            link = self._used.link.replace(**change)
        except InputError:
            return
        if link != self._used.link:
            yield link

    def _swap_advice(self) -> str:
        return f"{'Leave out' if self._used.swap_iq else 'Add'} --swap-iq"

    def _better(self, assumption: Assumption) -> list[Packet]:
        """Return the packets under an assumption if it clearly does better, or none."""
        if self._spent > _CPU_SECONDS:
            return []
        packets = self._decode(assumption, _PATIENCE)
        return packets if _good(packets) > (1.5 * self._good + 1 if self._good else 0) else []

    def _decode(self, assumption: Assumption, patience: float) -> list[Packet]:
        packets: list[Packet] = []
        try:
            receiver, samples = make_receiver(assumption.link.replace(sounding=False)), self._tuner(assumption)
            began = time.process_time()  # after any compiling
            for first in range(0, samples.shape[1], _PIECE):
                packets += receiver.process(samples[:, first : first + _PIECE])
                if time.process_time() - began > patience and not _good(packets):
                    break
            else:
                packets += receiver.flush()
        except InputError:  # a shift, rate or number of antennas that cannot be
            return []
        self._spent += time.process_time() - began
        return packets


def _good(packets: list[Packet]) -> int:
    return sum(packet.crc_ok for packet in packets)


def _offsets(packets: list[Packet]) -> list[float]:
    offsets = [link.offset_hz for packet in packets if packet.crc_ok for link in packet.links]
    return [offset for offset in offsets if np.isfinite(offset)] or [0.0]
