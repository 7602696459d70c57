"""The one exception that bad input raises."""


class InputError(Exception):
    """A file or setting cannot be used. The message names it, the cause and the remedy."""


class ResumableError(InputError):
    """The machine failed the run, not its inputs, so its work is kept for the next attempt."""
