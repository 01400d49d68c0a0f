"""The types that the simulators share."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Curve: TypeAlias = ArrayLike | Callable[[Floats], ArrayLike]
Size: TypeAlias = Mapping[str, int] | None
Seed: TypeAlias = int | np.random.Generator | None
Chunk: TypeAlias = int | str | tuple[int, ...]
Chunks: TypeAlias = int | str | Mapping[str, Chunk] | None

# Given a count, returns that many new standard normals for each path, one path per row.
Normals: TypeAlias = Callable[[int], Floats]


class PathModel(Protocol):
    """A linear map from independent standard normals to a path."""

    n: int
    batch: int  # how many paths to make at a time

    def fill(self, out: Floats, normals: Normals) -> None:
        """Write a path into each row of `out`."""
