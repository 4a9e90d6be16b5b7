"""The cooperative uplink: unsynchronised sensors send one packet as a virtual antenna array.

After Iltis, Mirzaei, Kastner, Cagley and Weals, "Carrier Offset and Channel Estimation for Cooperative
MIMO Sensor Networks".
"""

from functools import partial

from ..plugins.registry import register_method, register_scheme
from .estimator import Estimate, Observation, estimate, search
from .receiver import Collector as Receiver
from .settings import CooperativeLink as Link
from .transmitter import Sensor as Transmitter

__all__ = ["Estimate", "Link", "Observation", "Receiver", "Transmitter", "estimate"]

register_scheme("cooperative", Link, Transmitter, Receiver)
register_method("cooperative", "joint", partial(search, rule="joint"))
register_method("cooperative", "gsic", partial(search, rule="gsic"))
register_method("cooperative", "correlation", partial(search, rule="correlation"))
