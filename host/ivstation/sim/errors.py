"""The simulator's exception."""


class SimError(RuntimeError):
    """A virtual station could not start, or could not do what was asked."""
