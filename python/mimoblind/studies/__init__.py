"""Trials, sweeps, bounds and the papers' experiments."""

from .sweep_results import SweepPoint
from .sweeps import load_sweep, sweep

__all__ = ["SweepPoint", "load_sweep", "sweep"]
