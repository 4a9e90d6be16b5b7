"""The simulated channel: fading, multipath, movement, free-running oscillators, interference and hardware faults."""

from .draws import Draw
from .model import Channel
from .settings import ChannelSettings, channel_settings, load_gains

__all__ = ["Channel", "ChannelSettings", "Draw", "channel_settings", "load_gains"]
