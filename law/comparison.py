"""How a listener compares a source's message with its own. All laws of one fleet do that alike."""

import numpy as np

from flockstep.fleet.system import Array


class Comparison:
    """The plain comparison: the difference between two messages of the same tick, however old that is.

    Its arrays have a column for each link, in which `own` and `heard` are the `entries` of the messages of
    the listener and of the source. What is `kept` is `size` numbers above a 1, or zeros for no message.
    """

    entries = slice(None)
    hears_reference = True
    """A root has a last link, never late, on which it hears (y_r, 0)."""

    def __init__(self, size: int) -> None:
        self.size = size

    def keep(self, own: Array, heard: Array, kept: Array) -> None:
        """Fill in what is kept of a message, above the 1. `own` is of the tick at which that was sent."""
        # Keeping the difference takes half the memory of keeping both messages.
        np.subtract(own, heard, kept[:-1])

    def ahead(self, age: int) -> Array | None:
        """The matrix that brings what was kept so many ticks forward. None leaves it as it is."""
        return None

    def terms(self, own: Array, kept: Array) -> Array:
        """The `size` numbers that each link adds to the disagreement, before its weight. `own` is current."""
        return kept[:-1]
