"""The twin of `direct_fit` in `engine/fit.py`, which skips the rows that have no weight."""

from typing import TYPE_CHECKING

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import kernel
from xhurst.kernels.lanes import contiguous

if TYPE_CHECKING:
    from xhurst.engine.windows import Window


def direct_fit(
    window: "Window", weight: Floats, y: Floats, rows: Ints, columns: Ints, power: int
) -> Floats:
    weight, y = contiguous(weight), contiguous(y)
    points, offsets = np.array([rows, columns]), (window.first, int(window.centre))
    return _direct_fit(points, window.weights(), *offsets, window.degree, power, weight, y)


@kernel
def _direct_fit(
    points: Ints,
    shape: Floats,
    first: int,
    centre: int,
    degree: int,
    power: int,
    weight: Floats,
    y: Floats,
) -> Floats:
    size, out = len(shape), np.zeros(points.shape[1])
    offset, mass, total = np.empty(size), np.empty(size), np.empty(size)
    older, newer = np.empty(size), np.empty(size)
    for point in range(len(out)):
        t, column, count = points[0, point], points[1, point], 0
        for j in range(max(first, -t), min(first + size, len(y) - t)):
            mass[count] = shape[j - first] * weight[t + j, column]
            if mass[count] > 0:
                offset[count], older[count], newer[count], total[count] = j - centre, 0.0, 1.0, 0.0
                count += 1
        older_at_0, newer_at_0, older_norm = 0.0, 1.0, 1.0
        for _ in range(min(degree + 1, count)):
            norm, mean = 0.0, 0.0
            for i in range(count):
                norm += mass[i] * newer[i] ** 2
                mean += mass[i] * newer[i] ** 2 * offset[i]
            mean, ratio = mean / norm, norm / older_norm
            for i in range(count):
                total[i] += newer[i] * newer_at_0 / norm
                older[i], newer[i] = newer[i], (offset[i] - mean) * newer[i] - ratio * older[i]
            older_at_0, newer_at_0 = newer_at_0, -mean * newer_at_0 - ratio * older_at_0
            older_norm = norm
        for i in range(count):
            j = int(offset[i]) + centre
            w = shape[j - first] * total[i]
            out[point] += (w if power == 1 else w * w) * y[t + j, column]
    return out
