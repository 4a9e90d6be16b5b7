"""The collector's first pass over a burst: beams, soft cancellation and Kalman tracking, fused into one kernel.

It decodes a clean burst in a fraction of the shared path's time, as benchmarks/cooperative.py shows.
"""
