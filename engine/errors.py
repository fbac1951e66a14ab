"""The one exception that means "the input or the options are wrong"."""


class InputError(ValueError):
    """Bad data or options. The message is one line that names the cause and the place."""
