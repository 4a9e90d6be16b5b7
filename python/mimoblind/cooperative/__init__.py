"""The cooperative uplink: unsynchronised sensors send one packet as a virtual antenna array.

After Iltis, Mirzaei, Kastner, Cagley and Weals, "Carrier Offset and Channel Estimation for Cooperative
MIMO Sensor Networks".
"""

from .estimator import Estimate, estimate
from .receiver import Collector as Receiver
from .settings import CooperativeLink as Link
from .transmitter import Sensor as Transmitter

__all__ = ["Estimate", "Link", "Receiver", "Transmitter", "estimate"]
