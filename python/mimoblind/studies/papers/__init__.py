"""Each paper's experiments, a module per scheme.

A module has `figures(quick: bool, run: ParallelMap) -> list[Figure]`, and `NAMES`, the names of those figures.
"""
