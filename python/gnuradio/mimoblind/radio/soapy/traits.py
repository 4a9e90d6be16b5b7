"""What SoapySDR's interface does not say about a radio. The facts come from each driver's source."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The defaults are for a driver that is not listed."""

    steady_rate: float = 10e6  # S/s; the highest that is chosen only to make room for the LO offset
    has_dc_spike: bool = True
    # Buffers that the driver holds, if it overflows with neither an error code nor a time stamp to show it
    silent_buffers: int | None = None
    idle_is_underflow: bool = False  # it reports an underflow whenever it has had no burst for a while
    stream_args: dict[str, dict[str, str]] = field(default_factory=dict)  # by direction


TRAITS = {
    "rtlsdr": Traits(steady_rate=2.56e6),
    "airspy": Traits(has_dc_spike=False),  # it samples a real IF
    "hackrf": Traits(stream_args={"tx": {"buffers": "6"}}),  # the usual 15 delay a burst by a second
    "plutosdr": Traits(steady_rate=4e6, silent_buffers=4, stream_args={"rx": {"bufflen": "65536"}}),
    "lime": Traits(idle_is_underflow=True, stream_args={"tx": {"bufferLength": str(1 << 19)}}),
    # Two channels get time stamps only if asked. A burst is padded to a whole buffer, which the next must not overlap.
    "bladerf": Traits(
        stream_args={
            "rx": {"meta": "meta", "buffers": "64", "buflen": "16384"},
            "tx": {"meta": "meta", "buffers": "128", "buflen": "2048"},
        }
    ),
}
