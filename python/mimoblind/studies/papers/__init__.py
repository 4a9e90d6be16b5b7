"""Each paper's experiments, a module a scheme.

A module has `figures(quick: bool, run: ParallelMap) -> list[Figure]`, and `NAMES`, the names of those figures.
"""
