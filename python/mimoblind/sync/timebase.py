"""How a radio's clock runs against shared time, learnt from beacons or from a PPS input."""

from collections.abc import Callable
from fractions import Fraction

from .beacon import COLLECTOR, BeaconReceiver, Sighting, beacon_samples
from .schedule import Slots
from .stream import TimedStream

HOLDOVER_SLOTS = 25  # that a sensor keeps sending after its last beacon
_PPS_POLL, _PPS_HOLDOVER = 0.1, 3.5  # seconds
_WORST_OSCILLATOR = 200e-6
_LONGEST_ECHO = 32  # samples by which a beacon may move because another path has become the strongest


def smoothing(count: int, least: float) -> float:
    """Return the weight of measurement number `count`, from 1: a plain mean at first, then an exponential one."""
    return max(1 / count, least)


class Timebase:
    """The line that maps shared time to the radio's. This base is the radio whose time is the shared one."""

    def __init__(self, shared: Fraction = Fraction(0), device: Fraction = Fraction(0)) -> None:
        self.locked = True
        self.error = 0.0  # by which the radio's oscillator, and so its clock and its carrier, is fast
        self._shared, self._device = shared, device  # one instant on both clocks

    def device_time(self, shared: Fraction) -> Fraction:
        return self._device + (shared - self._shared) * (1 + Fraction(self.error))

    def shared_time(self, device: Fraction) -> Fraction:
        return self._shared + (device - self._device) / (1 + Fraction(self.error))

    def follow(self, stream: TimedStream, now: int) -> None:
        """Learn from the stream up to position `now`."""

    def note_gap(self, now: int) -> None:
        """Note that samples were lost just before position `now`."""


class PpsTimebase(Timebase):
    """Follows the radio's time at each PPS edge, so radios need not share 10 MHz as well.

    The radio's time must have been set to the shared second on an earlier edge.
    """

    def __init__(self, last_pps: Callable[[], Fraction]) -> None:
        super().__init__()
        self.locked = False
        self._last_pps = last_pps
        self._edges = 0
        self._asked: Fraction | None = None

    def follow(self, stream: TimedStream, now: int) -> None:
        time = stream.time_of(now)
        if self._asked is not None and time - self._asked < _PPS_POLL:
            return
        self._asked, edge = time, self._last_pps()
        second = round(self.shared_time(edge))
        if second > self._shared:
            measured = float((edge - self._device) / (second - self._shared) - 1)
            if self._edges and abs(measured) < _WORST_OSCILLATOR:
                self.error += smoothing(self._edges, 0.2) * (measured - self.error)
                self._edges += 1
            else:
                self._edges = 1
            self._shared, self._device = Fraction(second), edge
        self.locked = self._edges > 1 and time - self._device < _PPS_HOLDOVER


class BeaconTimebase(Timebase):
    """Searches the whole stream for a beacon, then listens only where the next is due.

    One reference drives a radio's carrier and its sample clock, so the beacon's carrier offset also says
    how fast the clock runs.
    """

    def __init__(self, schedule: Slots, receiver: BeaconReceiver, frequency: float, now: int) -> None:
        super().__init__()
        self.locked = False
        self.lost = 0  # beacons that were due and not heard
        self.snr_db: float | None = None
        self._schedule, self._receiver, self._frequency = schedule, receiver, frequency
        self._heard = 0  # beacons in the present estimate; 0 while searching
        self._latest = self._due = 0  # slots of the last beacon heard and the next expected
        self._searched = now
        self._beacon_samples = beacon_samples()
        receiver.forget()

    def follow(self, stream: TimedStream, now: int) -> None:
        if not self._heard:
            for sighting in self._receiver.listen(stream.read(self._searched, now), more=True):
                self._take(sighting, stream)
            if self._heard:
                self._receiver.forget()
        while self._heard and self._listen_if_due(stream, now):
            pass
        self._searched = now
        self.locked = self._heard > 1

    def note_gap(self, now: int) -> None:
        self._receiver.forget()
        self._searched = now

    def _listen_if_due(self, stream: TimedStream, now: int) -> bool:
        slot, margin = self._due, self._schedule.margin
        start = round(stream.position_of(self.device_time(self._schedule.time_of(slot))))
        if (stop := start + self._beacon_samples + margin) > now:
            return False
        for sighting in self._receiver.listen(stream.read(start - margin, stop)):
            self._take(sighting, stream)
        if self._due == slot:
            self._due, self.lost = slot + 1, self.lost + 1
            if slot - self._latest >= HOLDOVER_SLOTS:
                self._heard, self.snr_db = 0, None
        return True

    def _slot_of(self, beacon: Sighting, arrival: Fraction) -> int | None:
        """Return None for a beacon that is not to be followed."""
        return beacon.slot_from(COLLECTOR)

    def _take(self, beacon: Sighting, stream: TimedStream) -> None:
        arrival = stream.time_of(beacon.start)
        if (slot := self._slot_of(beacon, arrival)) is None:
            return
        shared = self._schedule.time_of(slot)
        surprise = float(arrival - self.device_time(shared))
        if abs(surprise) * self._schedule.sample_rate > _LONGEST_ECHO:
            self._heard = 0  # a step in time: what came before no longer counts
        self._heard += 1
        self._shared, self._device = shared, arrival - Fraction((1 - smoothing(self._heard, 0.3)) * surprise)
        self.error += smoothing(self._heard, 0.1) * (-beacon.offset_hz / self._frequency - self.error)
        self._latest, self._due, self.snr_db = slot, slot + 1, beacon.snr_db
