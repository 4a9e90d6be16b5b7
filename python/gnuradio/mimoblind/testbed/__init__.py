"""The simulated air that joins simulated radios, and the processes of a testbed."""
