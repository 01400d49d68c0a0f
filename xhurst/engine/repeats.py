"""Keep what follows from a pattern, such as the places of the holes, while tiles repeat it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from xhurst.engine.arrays import Floats


@dataclass
class Repeats:
    """One thread's memory of its tiles. It keeps arrays only once a pattern has come again."""

    known: dict[str, Floats] | None = None
    _pattern: Sequence[ArrayLike] = field(default_factory=list)
    _within: "Repeats | None" = None

    def following(self, pattern: Sequence[ArrayLike]) -> "Repeats | None":
        """Return the memory that goes with a pattern, or None if the last one was another."""
        if self._within and all(map(np.array_equal, pattern, self._pattern)):
            return self._within
        self._pattern, self._within = [np.array(part) for part in pattern], Repeats({})
        return None
