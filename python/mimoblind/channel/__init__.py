"""The simulated channel: fading, multipath, free-running oscillators, interference and hardware impairments."""

from .model import Channel, Draw
from .settings import ChannelSettings, channel_settings, load_gains

__all__ = ["Channel", "ChannelSettings", "Draw", "channel_settings", "load_gains"]
