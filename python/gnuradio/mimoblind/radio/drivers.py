"""gr-uhd, or the simulated radio in its place."""

import atexit
import os
import time
from fractions import Fraction
from typing import Any

from ..metadata.time_tags import exact_time
from .base import RealTime

os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "warning")  # read when UHD loads

from gnuradio import uhd

# A B2xx has USB buffers for 32,000 samples, which a busy computer overruns. Other radios take the key too.
_RECEIVE_BUFFERS = "num_recv_frames=256"


class UhdDriver(RealTime):
    """What differs between real and simulated radios: making the two blocks, and the passing of time."""

    def usrp_source(self, device_addr: str, stream_args: Any, issue_stream_cmd_on_start: bool) -> Any:
        return uhd.usrp_source(_with_buffers(device_addr), stream_args, issue_stream_cmd_on_start)

    def usrp_sink(self, device_addr: str, stream_args: Any, tsb_tag_name: str) -> Any:
        atexit.unregister(_await_last_reports)
        atexit.register(_await_last_reports)
        return uhd.usrp_sink(_with_buffers(device_addr), stream_args, tsb_tag_name)


def make_driver(device: str) -> Any:
    """Return the driver that device arguments ask for."""
    pairs = dict(part.strip().partition("=")[::2] for part in device.split(","))
    if "sim" not in pairs:
        return UhdDriver()
    from .simulated import SimulatedDriver

    return SimulatedDriver(pairs["sim"], pairs.get("node", ""))


def to_seconds(time_spec: Any) -> Fraction:
    return exact_time((time_spec.get_full_secs(), time_spec.get_frac_secs()))


def to_time_spec(seconds: Fraction) -> Any:
    whole, fraction = divmod(seconds, 1)
    return uhd.time_spec(whole, float(fraction))


def _await_last_reports() -> None:
    """gr-uhd's sink reports on a thread that outlives the flowgraph, and crashes if one comes as the program exits."""
    time.sleep(0.4)


def _with_buffers(device: str) -> str:
    return f"{_RECEIVE_BUFFERS},{device}"  # of two equal keys, UHD takes the later
