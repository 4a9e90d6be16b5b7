"""The Soapy Radio block, which brings a radio up for a flowgraph exactly as the commands do."""

from collections.abc import Sequence
from functools import partial

from ...runtime.notices import say
from ..settings import RadioSettings, check_channels, gain_list, port_list
from .radio import SoapyRadio


class soapy_radio(SoapyRadio):
    """A SoapySDR radio with `receive` and `transmit` channels, for soapy_receive and soapy_transmit.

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
        lo_offset: float | None = None,
        clock_source: str = "internal",
    ) -> None:
        check_channels(receive, transmit)
        settings = RadioSettings(
            frequency=frequency,
            library="soapy",
            device=device,
            rx_gain=gain_list(rx_gain),
            tx_gain=gain_list(tx_gain),
            rx_antenna=port_list(rx_antenna),
            tx_antenna=port_list(tx_antenna),
            lo_offset=lo_offset,
            clock_source=clock_source,
        )
        super().__init__(settings, sample_rate, receive, transmit, warn=partial(say, "Soapy"))
