"""The front end that every receiver shares: channel filter, tone excision, impulse blanker and spatial whitening.

docs/front-end.md gives the method and its limits.
"""

from .conditioner import Conditioned, Conditioner
from .findings import Interferer

__all__ = ["Conditioned", "Conditioner", "Interferer"]
