"""The error for a user's mistake."""


class InputError(ValueError):
    """An argument, setting or file cannot be used. The message names the cause and the remedy."""
