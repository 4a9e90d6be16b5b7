"""The simulated channel as a block, and timing a receiver on simulated traffic."""
