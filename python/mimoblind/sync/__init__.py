"""Aligning separate transmitters in time and frequency, for any scheme. docs/network.md describes the protocol.

Times are exact fractions of a second, because a float cannot hold a GPS time to a part of a sample.
"""
