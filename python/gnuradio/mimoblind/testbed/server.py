"""Stepping the simulated radios through time together, so that a slow machine changes nothing."""

import math
import socket
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mimoblind import Link

from .air import Air
from .settings import COLLECTOR, AirSettings, Fault
from .wire import Wire

_EPOCH = 1_700_000_000  # the UTC second at which simulated time starts
_FIRST_PPS = 0.05  # seconds after that
_MOST_SAMPLES = 1 << 21  # of one radio's antennas together, in a step
_JOIN_POLL = 0.1  # seconds


@dataclass
class _Member:
    index: int
    wire: Wire
    request: dict[str, Any] = field(default_factory=dict)
    heard: int = 0  # samples since it began to listen, lost ones included


@dataclass(frozen=True, kw_only=True)
class Wiring:
    """The cables between the radios."""

    pps: bool = False
    reference: bool = False  # 10 MHz, as from a GPSDO


class AirServer:
    """The air of the radios `names`, which connect to the Unix socket `path`. It ends when the first leaves.

    Time starts once all have joined. In each step the collector goes first and then the others, each
    finishing its work before time moves on. Faults count slots of `slot` seconds from the moment that
    the first radio starts to receive. `act(kind, name)` is told who has joined, and carries out each kill and restart.
    """

    def __init__(
        self,
        path: str,
        link: Link,
        names: Sequence[str],
        settings: AirSettings,
        *,
        step: float = 0.02,
        slot: float = 0.02,
        wiring: Wiring | None = None,
        faults: Sequence[Fault] = (),
        act: Callable[[str, str], None] = lambda kind, name: None,
    ) -> None:
        self._wiring = wiring or Wiring()
        if self._wiring.reference:
            settings = settings.replace(oscillators=[0.0] * len(names))
        self.air = Air(settings, len(names), link.sample_rate, link.symbol_samples)
        self.time = 0.0
        self._names, self._slot, self._act = list(names), slot, act
        self._step = min(step, _MOST_SAMPLES / link.receive_antennas / link.sample_rate)
        self._model = "B210" if max(link.receive_antennas, link.transmit_antennas) <= 2 else "Array"
        self._model += " (simulated)"
        self._faults, self._pending = list(faults), sorted(faults, key=lambda fault: fault.slot)
        self._slot_zero = math.inf
        # Computers that share a PPS keep time to some milliseconds; others need not agree at all.
        spread = 0.02 if self._wiring.pps else 1e6
        self._host_errors = np.random.default_rng(settings.seed).uniform(-spread, spread, len(names))
        self._members: dict[str, _Member] = {}
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(path)
        self._listener.listen(len(names))

    def run(self) -> None:
        try:
            self._await(self._names)
            while self._names[0] in self._members:
                self._carry_out_faults()
                self._accept(0)
                self._advance()
        finally:
            for member in self._members.values():
                member.wire.close()
            self._listener.close()

    def _await(self, names: Sequence[str]) -> None:
        missing = set(names)
        while missing := missing - set(self._members):
            self._accept(_JOIN_POLL)
        for name in self._names:
            self._collect(name)

    def _accept(self, timeout: float) -> None:
        self._listener.settimeout(timeout)
        try:
            wire = Wire(self._listener.accept()[0])
        except (TimeoutError, BlockingIOError):
            return
        try:
            name = wire.receive()[0].get("node")
            if name not in self._names or name in self._members:
                free = ", ".join(other for other in self._names if other not in self._members) or "none"
                wire.send({"refusal": f"the simulated air has no free radio node={name}. Free radios: {free}."})
                wire.close()
                return
            member = _Member(self._names.index(name), wire)
            locks = dict.fromkeys(("ref_locked", "gps_locked"), self._wiring.reference)
            rate = self.air.oscillators[member.index].rate
            wire.send({"sample_rate": rate, "model": self._model, "step": self._step, **locks, **self._clocks(member)})
        except (ConnectionError, ValueError, KeyError):
            wire.close()
            return
        self._members[name] = member
        self._act("joined", name)

    def _carry_out_faults(self) -> None:
        while self._pending and self.time >= self._slot_zero + self._pending[0].slot * self._slot:
            kind, name, _ = self._pending.pop(0)
            if kind in ("kill", "restart") and name in self._members:
                self._act("kill", name)
                self._drop(name)
            if kind == "restart":
                self._act("restart", name)
                self._await([name])

    def _advance(self) -> None:
        for name in self._names:
            self._collect(name)
        self.air.forget(self.time - self._step)
        self.time += self._step
        for group in ([COLLECTOR], [name for name in self._names if name != COLLECTOR]):
            for name in group:
                self._serve(name)
            for name in group:
                self._collect(name)

    def _clocks(self, member: _Member) -> dict[str, Any]:
        oscillator, second = self.air.oscillators[member.index], math.floor(self.time - _FIRST_PPS)
        return {
            "count": oscillator.count(self.time),
            "pps_count": oscillator.count(second + _FIRST_PPS) if self._wiring.pps else None,
            "gps_time": _EPOCH + second,
            "host_time": _EPOCH + self.time - _FIRST_PPS + self._host_errors[member.index],
        }

    def _serve(self, name: str) -> None:
        """Send a radio the step that ends now."""
        if (member := self._members.get(name)) is None:
            return
        step, heard = self._clocks(member), []
        if listening := member.request["listening"]:
            oscillator, start = self.air.oscillators[member.index], listening["count"]
            if member.index == 0:
                self._slot_zero = min(self._slot_zero, oscillator.time(start))  # a restart does not move it
            first, stop = member.heard, max(math.ceil(step["count"] - start), 0)
            lost_from, lost_to = (math.ceil(oscillator.count(time) - start) for time in self._outage("overflow", name))
            if lost_from <= first < lost_to:
                first = min(lost_to, stop)
            elif first < lost_from < stop:
                stop = lost_from  # what follows the gap comes with the next step
            shape, frequency = (listening["channels"], stop - first), member.request["frequency"]["rx"]
            heard = [self.air.receive(member.index, start + first, shape, frequency, self._outage("fade", name))]
            step["first"], member.heard = first, stop
        member.request = {}
        try:
            member.wire.send(step, heard)
        except ConnectionError:
            self._drop(name)

    def _outage(self, kind: str, name: str) -> tuple[float, float]:
        """Return the times between which the nearest run of such faults lasts."""
        slots = {fault.slot for fault in self._faults if fault[:2] == (kind, name)}
        if math.isfinite(self._slot_zero):
            for first in sorted(slot for slot in slots if slot - 1 not in slots):
                stop = next(slot for slot in range(first, first + len(slots) + 1) if slot not in slots)
                if self._slot_zero + stop * self._slot > self.time - 2 * self._step:
                    return self._slot_zero + first * self._slot, self._slot_zero + stop * self._slot
        return -1.0, -1.0

    def _collect(self, name: str) -> None:
        """Wait until a radio has done its work, and put its bursts on the air."""
        if (member := self._members.get(name)) is None or member.request:
            return
        try:
            member.request, bursts = member.wire.receive()
        except ConnectionError:
            self._drop(name)
            return
        for start, samples in zip(member.request["starts"], bursts, strict=True):
            self.air.transmit(member.index, start, member.request["frequency"]["tx"], samples)

    def _drop(self, name: str) -> None:
        member = self._members.pop(name)
        member.wire.close()
        self.air.silence(member.index)
