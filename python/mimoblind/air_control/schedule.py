"""Where the beacon, the share and the relay lie in a slot, and the links that carry them."""

import json
import math
import zlib
from dataclasses import dataclass

from ..cooperative.settings import CooperativeLink
from ..errors import InputError
from ..link import Link
from ..schemes import make_transmitter
from ..sync.beacon import beacon_samples
from ..sync.schedule import Slots, slot_length, timing_margin
from ..sync.settings import LEAST_LEAD, MOST_LEAD, SyncSettings
from .frames import BEACON_BYTES, round_trip

LEAST_PACKET_SIZE = 32
_USUAL_SLOT = 0.01  # seconds
_MOST_LEAD_SLOTS = 250


@dataclass(frozen=True, kw_only=True)
class AirSchedule(Slots):
    """Beacon n gives the turn in slot n + `lead_slots`, whose frame is relayed as many slots later again."""

    lead_slots: int
    share: range  # the samples of the longest burst, within its slot
    relay: range  # empty for a link of one sensor

    @property
    def round_trip(self) -> int:
        return round_trip(self.lead_slots)

    def with_slots(self, slot_samples: int, lead_slots: int) -> "AirSchedule":
        """Return the same layout in the slots that a beacon announces."""
        lead = min(max(lead_slots * slot_samples / self.sample_rate, LEAST_LEAD), MOST_LEAD)
        return self.replace(slot_samples=slot_samples, lead_slots=lead_slots, lead=lead)


def make_air_schedule(link: Link, settings: SyncSettings) -> AirSchedule:
    """Lay out a slot. Of the settings, only `slot` and `lead` apply."""
    whole = checked_link(link)
    check_sync(settings)
    margin = timing_margin(link.sample_rate)
    share = _after(beacon_samples(BEACON_BYTES) + 2 * margin, share_link(whole))
    relay = _after(share.stop + 2 * margin, whole) if link.transmitters > 1 else range(share.stop, share.stop)
    slot_samples = slot_length(settings.slot, relay.stop + 2 * margin, _USUAL_SLOT, link.sample_rate)
    lead_slots = math.ceil(settings.lead * link.sample_rate / slot_samples)
    if lead_slots > _MOST_LEAD_SLOTS or slot_samples >= 1 << 32:
        raise InputError(f"the lead may span at most {_MOST_LEAD_SLOTS} slots, of under 2^32 samples. Change the slot.")
    return AirSchedule(
        lead=settings.lead,
        sample_rate=link.sample_rate,
        slot_samples=slot_samples,
        margin=margin,
        lead_slots=lead_slots,
        share=share,
        relay=relay,
    )


def check_sync(settings: SyncSettings) -> None:
    if settings.mode != "beacon" or not settings.feedback:
        raise InputError("air control needs the beacon and its corrections. Leave out --sync time and --no-feedback.")


def checked_link(link: Link) -> CooperativeLink:
    """Refuse a link that air control cannot use."""
    if not isinstance(link, CooperativeLink):
        raise InputError(f"air control needs a cooperative link, not a {link.scheme} one. Change the link's scheme.")
    if link.packet_size < LEAST_PACKET_SIZE:
        raise InputError(
            f"packet_size = {link.packet_size} leaves too little room beside air control's header and tag. "
            f"Use {LEAST_PACKET_SIZE} or more."
        )
    return link.replace(sounding=False)


def share_link(link: CooperativeLink) -> CooperativeLink:
    """Return the link on which a sensor sends alone."""
    return link.replace(transmitters=1, code="none")


def link_digest(link: CooperativeLink) -> int:
    """Return 16 bits that differ between links whose bursts differ."""
    coding = [link.modulation, link.fec, link.code_rate, link.packet_size]
    waveform = [link.code_name, link.training_length, link.samples_per_symbol, round(1000 * link.rolloff)]
    return zlib.crc32(json.dumps([*coding, *waveform]).encode()) & 0xFFFF


def _after(start: int, link: Link) -> range:
    return range(start, start + make_transmitter(link).burst(bytes(link.packet_size)).shape[1])
