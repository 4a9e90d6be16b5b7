"""The messages of a USRP Sink's port async_msgs."""

from typing import Any

import pmt

from mimoblind.sync.node import Health

MESSAGE_KEY = "uhd_async_msg"


def count_events(health: Health, message: Any) -> None:
    """Count the underflows and late bursts that a message reports. Overflows are counted from rx_time tags."""
    fields = pmt.cdr(message) if pmt.is_pair(message) else pmt.PMT_NIL
    codes = pmt.dict_ref(fields, pmt.intern("event_code"), pmt.PMT_NIL) if pmt.is_dict(fields) else pmt.PMT_NIL
    while pmt.is_pair(codes):
        code, codes = pmt.write_string(pmt.car(codes)), pmt.cdr(codes)
        health.underflows += code in ("underflow", "underflow_in_packet", "seq_error", "seq_error_in_burst")
        health.late += code == "time_error"
