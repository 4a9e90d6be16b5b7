"""The USRP Radio block, which brings a radio up for a flowgraph exactly as the commands do."""

from collections.abc import Sequence
from functools import partial

from ..runtime.notices import say
from .settings import RadioSettings, check_channels, gain_list, port_list
from .usrp import Radio


class usrp_radio(Radio):
    """A USRP with `receive` and `transmit` channels, for usrp_receive and usrp_transmit.

    Gains are in dB. A gain or an antenna port is one value for all channels, or a list.
    """

    def __init__(
        self,
        sample_rate: float,
        frequency: float,
        receive: int = 1,
        transmit: int = 0,
        device: str = "",
        *,
        rx_gain: float | Sequence[float] = 20.0,
        tx_gain: float | Sequence[float] = 0.0,
        rx_antenna: str | Sequence[str] = (),
        tx_antenna: str | Sequence[str] = (),
        subdev: str = "",
        lo_offset: float | None = None,
        clock_source: str = "internal",
        time_source: str = "internal",
    ) -> None:
        check_channels(receive, transmit)
        settings = RadioSettings(
            frequency=frequency,
            device=device,
            rx_gain=gain_list(rx_gain),
            tx_gain=gain_list(tx_gain),
            rx_antenna=port_list(rx_antenna),
            tx_antenna=port_list(tx_antenna),
            subdev=subdev,
            lo_offset=lo_offset,
            clock_source=clock_source,
            time_source=time_source,
        )
        super().__init__(settings, sample_rate, receive, transmit, warn=partial(say, "USRP"))
