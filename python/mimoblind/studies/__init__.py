"""Experiments on links: packet-loss trials, sweeps, bounds and the papers' figures."""
