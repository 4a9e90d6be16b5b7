"""The error for a user's mistake."""


class InputError(ValueError):
    """An argument, setting or file cannot be used. The message names the cause and the remedy."""


class PluginError(InputError):
    """A plug-in failed, returned what its scheme cannot use, or wanted a name that is taken."""
