"""The multicell uplink: a large array tells its own users from other cells' without contaminated pilots.

After Ngo and Larsson, "EVD-Based Channel Estimation in Multicell Multiuser MIMO Systems with Very Large
Antenna Arrays".
"""

from functools import partial

from ..plugins.registry import register_method, register_scheme
from .detection import detect
from .estimator import ILSP_PASSES, Estimate, Observation, by_eigenvectors, by_pilots, by_separation, estimate
from .receiver import BaseStation as Receiver
from .settings import MulticellLink as Link
from .transmitter import User as Transmitter

__all__ = ["Estimate", "Link", "Observation", "Receiver", "Transmitter", "detect", "estimate"]

register_scheme("multicell", Link, Transmitter, Receiver)
register_method("multicell", "refined", by_separation)
register_method("multicell", "evd", by_eigenvectors, turbo=False)
register_method("multicell", "evd_ilsp", partial(by_eigenvectors, passes=ILSP_PASSES), turbo=False)
register_method("multicell", "pilot", by_pilots, turbo=False)
register_method("multicell", "pilot_ilsp", partial(by_pilots, passes=ILSP_PASSES), turbo=False)
