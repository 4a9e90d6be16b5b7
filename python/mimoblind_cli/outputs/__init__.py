"""Where received packets go."""
