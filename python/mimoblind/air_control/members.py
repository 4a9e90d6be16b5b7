"""What the collector's state machine keeps of each sensor."""

from dataclasses import dataclass

from .downlink import DownlinkSender
from .frames import DOWNLINK_ROOM, NO_TOKEN
from .messages import Inbox, Outbox
from .uplink import UplinkReceiver

_PATIENCE = 16  # turns in a row that must fail before a sensor counts as absent


@dataclass
class Tally:
    """Packets are the frames that carry users' data. Each is counted once, when it arrives."""

    originated: int = 0  # packets
    first_try: int = 0  # of those, the ones that took one turn
    retries: int = 0  # further turns that the others took
    helped: int = 0  # relays of other sensors' packets in which it was heard
    delivered_bytes: int = 0
    slots: range = range(0)  # from the turn of its first packet to that of its latest

    def count(self, slot: int, attempts: int) -> None:
        """Count a packet that has arrived in the turn of `slot`."""
        self.slots = range(self.slots.start if self.slots else slot, max(self.slots.stop, slot + 1))
        self.originated += 1
        self.first_try += attempts == 1
        self.retries += attempts - 1


class Member:
    """A sensor's place in the network. It lasts through that sensor's restarts."""

    def __init__(self, index: int, window: int) -> None:
        self.index, self._window = index, window
        self.tally = Tally()
        self.outbox = Outbox(DOWNLINK_ROOM)
        self.latest_turn = self.latest_downlink = -(2**40)  # slots
        self.join(NO_TOKEN, -1, backlog=0, has_file=False)

    def join(self, token: int, slot: int, backlog: int, has_file: bool) -> None:
        self.token, self.joined_slot, self.has_file = token, slot, has_file
        self.failures = 0  # turns in a row
        self.outbox.restart()
        self.uplink, self.inbox = UplinkReceiver(self._window, max(backlog, 1)), Inbox()
        self.downlink = DownlinkSender(self.outbox)

    @property
    def is_present(self) -> bool:
        return self.token != NO_TOKEN and self.failures < _PATIENCE

    @property
    def state(self) -> str:
        return "absent" if not self.is_present else "sending" if self.uplink.is_outstanding else "joined"

    @property
    def has_downlink(self) -> bool:
        return self.is_present and (self.downlink.has_new or self.downlink.awaits_acknowledgement)
