"""Opening USRPs through gr-uhd, the simulated radio that stands in for one, and IQ over gr-zeromq."""
