"""Curves H(u) that users give, and their means over segments."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Block
from xhurst.engine.cells import PerSegment, Segments


def fractions(segments: Segments) -> Floats:
    """Return the segments' edges in u, where sample i of n, counted from 1, is at u = i / n."""
    return (segments.edges() + 0.5) / segments.stop


def points_within(edges: Floats) -> Floats:
    """Return evenly spread points of each segment, over which to average a curve."""
    return edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(8) + 0.5) / 8


def call(function: Callable[..., Any], u: Floats, *parameters: float) -> Any:
    """Call a user's curve on an array of u, or point by point if it takes only numbers."""
    try:
        return function(u.copy(), *parameters)
    except (TypeError, ValueError):
        return [function(point, *parameters) for point in u]


def evaluate(function: Callable[..., Any], u: Floats, *parameters: float) -> Floats:
    """Return a null hypothesis's H at each u, or its one H."""
    H = np.asarray(call(function, u, *parameters), float)
    if H.shape not in ((), u.shape):
        raise ValueError(f"The null's function must give one H per u, not the shape {H.shape}.")
    return H


def average(values: Floats, points: Floats) -> Floats:
    """Average a curve's values at the flattened points of `points_within`."""
    return np.broadcast_to(values, points.size).reshape(points.shape).mean(axis=1)


def segment_means(segments: Segments) -> PerSegment:
    """The mean over each segment of a curve that is given at every sample."""
    formula = partial(_segment_means, segments)
    return PerSegment(formula=formula, fields=1, segments=segments, reach=(0, 0))


def _segment_means(segments: Segments, block: Block) -> Floats:
    own = segments.in_block(block)
    return own.sum(block.x) / own.sum(np.isfinite(block.x))
