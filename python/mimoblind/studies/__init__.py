"""Trials, sweeps, comparisons of methods, bounds and the papers' experiments."""

from .accuracy import Accuracy
from .figures import Interval
from .recorded_comparison import compare
from .sweep_results import SweepPoint
from .sweeps import load_sweep, sweep

__all__ = ["Accuracy", "Interval", "SweepPoint", "compare", "load_sweep", "sweep"]
