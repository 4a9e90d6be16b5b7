"""What every block runs on: its base class, the worker inside it, the lining up of inputs, and the top block."""
