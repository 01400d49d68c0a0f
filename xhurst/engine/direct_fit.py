"""The polynomial fit at single points, for where moments lose it."""

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import kernel


@kernel
def fit_directly(
    points: Ints,
    shape: Floats,
    first: int,
    centre: int,
    degree: int,
    power: int,
    weight: Floats,
    y: Floats,
    out: Floats,
) -> None:
    """Fit at single points by polynomials that are orthogonal over the valid pairs alone."""
    rows, size = weight.shape[1], len(shape)
    offset, mass, total = np.empty(size), np.empty(size), np.empty(size)
    older, newer = np.empty(size), np.empty(size)
    for point in range(len(points)):
        g, t, lane = points[point, 0], points[point, 1], points[point, 2]
        count = 0
        for j in range(max(first, -t), min(first + size, rows - t)):
            mass[count] = shape[j - first] * weight[g, t + j, lane]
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
        result = 0.0 if count else np.nan
        for i in range(count):
            j = int(offset[i]) + centre
            w = shape[j - first] * total[i]
            result += (w if power == 1 else w * w) * y[g, t + j, lane]
        out[g, t, lane] = result
