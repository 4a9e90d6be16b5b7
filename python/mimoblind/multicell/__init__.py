"""The multicell uplink: a large array tells its own users from other cells' without contaminated pilots.

After Ngo and Larsson, "EVD-Based Channel Estimation in Multicell Multiuser MIMO Systems with Very Large
Antenna Arrays".
"""

from .detection import detect
from .estimator import Estimate, estimate
from .receiver import BaseStation as Receiver
from .settings import MulticellLink as Link
from .transmitter import User as Transmitter

__all__ = ["Estimate", "Link", "Receiver", "Transmitter", "detect", "estimate"]
