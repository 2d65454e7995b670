"""The one error that users can mend."""


class InputError(ValueError):
    """Bad input or settings. The message names the cause and the way out."""
