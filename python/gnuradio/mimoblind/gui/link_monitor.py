"""A live display of a link, fed by the receiver's messages."""

import threading
import time
from collections import defaultdict, deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pmt

from mimoblind import InputError, Link, LinkEstimate
from mimoblind.diagnosis.losses import Losses
from mimoblind.schemes import as_link

from ..metadata.interference import INTERFERENCE_PORT, read_descriptions
from ..metadata.messages import integer_field, read_link_fields, real_field
from ..runtime.base import Block

_LINKS = pmt.intern("links")
_KEPT_MESSAGES = 4  # of each sender, between two looks at the display


class Sounding(NamedTuple):
    """What a transmitter's latest good packet measured."""

    estimate: LinkEstimate
    evm_db: float | None


@dataclass
class LinkStatus:
    """What the monitor shows at one moment."""

    good: int = 0
    failed: int = 0
    unseen: int = 0  # known only from a gap in the sequence numbers
    recent: dict[int | None, list[bool]] = field(default_factory=dict)  # each sender's latest packets; True if lost
    estimates: dict[int, LinkEstimate] = field(default_factory=dict)  # each transmitter's latest
    soundings: dict[int, Sounding] = field(default_factory=dict)  # kept while packets fail, as those measure none
    ages: dict[int, float] = field(default_factory=dict)  # seconds since each of `estimates`
    silences: dict[int | None, float] = field(default_factory=dict)  # seconds since each sender's latest packet
    interferers: list[str] | None = None  # the latest that were seen, in words; None until a front end has reported
    clean_for: float | None = None  # seconds since it reported that they had gone


class link_monitor(Block):
    """Shows each transmitter's estimates and impulse response, the channel matrix, the error rate and interferers.

    Connect the receiver's `packets`, `failed` and `interference` to the ports of those names, and put `widget()` in
    a window. A packet is only counted and put aside; the few latest are read when `status` is called, so
    a slow or frozen display costs the receiver nothing and memory stays bounded.
    """

    def __init__(self, link: Link | str | Path) -> None:
        self.link = as_link(link)
        super().__init__("mimoblind link monitor")
        self._lock = threading.Lock()
        self._losses: dict[int | None, Losses] = defaultdict(Losses)
        self._unread: dict[int | None, deque[tuple[float, Any, bool]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_MESSAGES)
        )
        self._latest: dict[int, tuple[float, LinkEstimate]] = {}
        self._soundings: dict[int, Sounding] = {}
        self._last_packets: dict[int | None, float] = {}  # when each sender's came
        self._interferers: list[str] | None = None
        self._clean_since: float | None = None
        self._widget: Any = None
        self.subscribe("packets", lambda message: self._note(message, good=True))
        self.subscribe("failed", lambda message: self._note(message, good=False))
        self.subscribe(INTERFERENCE_PORT, self._note_interference)

    def widget(self) -> Any:
        """Return the display, a QWidget, whose window will open large enough. Call this on Qt's own thread."""
        if self._widget is None:
            from .link_monitor_widget import MonitorWidget
            from .window import fit_window

            self._widget = MonitorWidget(self.link, self.status, self.reset)
            fit_window(self._widget)
        return self._widget

    def status(self) -> LinkStatus:
        """Return the counts and each transmitter's latest estimates."""
        with self._lock:
            unread = [entry for entries in self._unread.values() for entry in entries]
            self._unread.clear()
            status = LinkStatus(
                good=sum(losses.good for losses in self._losses.values()),
                failed=sum(losses.failed for losses in self._losses.values()),
                unseen=sum(losses.unseen for losses in self._losses.values()),
                recent={sender: list(losses.recent) for sender, losses in self._losses.items()},
                silences={sender: time.monotonic() - last for sender, last in self._last_packets.items()},
                interferers=self._interferers,
                clean_for=None if self._clean_since is None else time.monotonic() - self._clean_since,
            )
        for entry in sorted(unread, key=lambda entry: entry[0]):
            self._read_estimates(*entry)
        status.soundings = dict(self._soundings)
        for transmitter, (arrival, estimate) in self._latest.items():
            status.estimates[transmitter], status.ages[transmitter] = estimate, time.monotonic() - arrival
        return status

    def reset(self) -> None:
        """Start counting packets afresh."""
        with self._lock:
            self._losses.clear()

    def _note(self, message: Any, good: bool) -> None:
        if not pmt.is_pair(message) or not pmt.is_dict(metadata := pmt.car(message)):
            raise InputError("it is not a PDU. Connect the receiver's packets and failed ports.")
        sender, sequence = integer_field(metadata, "transmitter"), integer_field(metadata, "sequence")
        sample = integer_field(metadata, "sample") or 0
        if sender not in range(self.link.transmitters):
            sender = None
        with self._lock:
            if good:
                self._losses[sender].add_good(sequence or 0, sample)
            else:
                self._losses[sender].add_failed(sample)
            self._last_packets[sender] = time.monotonic()
            self._unread[sender].append((time.monotonic(), metadata, good))

    def _note_interference(self, message: Any) -> None:
        seen = read_descriptions(message)
        with self._lock:
            self._interferers = seen or self._interferers or []
            self._clean_since = None if seen else self._clean_since or time.monotonic()

    def _read_estimates(self, arrival: float, metadata: Any, good: bool) -> None:
        sender, links = integer_field(metadata, "transmitter"), pmt.dict_ref(metadata, _LINKS, pmt.PMT_NIL)
        for index in range(pmt.length(links) if pmt.is_vector(links) else 0):
            estimate = read_link_fields(pmt.vector_ref(links, index), self.link.receive_antennas)
            if estimate is None or estimate.transmitter not in range(self.link.transmitters):
                continue
            if sender not in (None, estimate.transmitter):  # that transmitter's own packet gives it
                continue
            self._latest[estimate.transmitter] = arrival, estimate
            if good:
                self._soundings[estimate.transmitter] = Sounding(estimate, real_field(metadata, "evm_db"))
