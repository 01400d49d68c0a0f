"""The twin of `advance` in `simulate/_models.py`, which takes one step at a time."""

import numpy as np

from xhurst._types import Floats
from xhurst.kernels.compiling import kernel

_TERMS = 4  # rows of the loadings; as a constant, it lets the compiler unroll their loop


@kernel
def advance(
    states: Floats,
    drift: Floats,
    decay: Floats,
    loadings: Floats,
    weights: Floats,
    newest: Floats,
    noise: Floats,
    ito: bool,
) -> Floats:
    paths, steps, _ = noise.shape
    out = np.empty((paths, steps))
    ones = np.ones(len(decay))
    for path in range(paths):
        state, push = states[path], drift[path]
        for i in range(steps):
            z = noise[path, i]
            inward, outward = (weights[i], ones) if ito else (ones, weights[i])
            total = 0.0
            for p in range(_TERMS + 1):
                total += newest[p, i] * z[p]
            for k in range(len(state)):
                total += outward[k] * state[k]
            out[path, i] = total
            for k in range(len(state)):
                shock = 0.0
                for p in range(_TERMS):
                    shock += loadings[p, k] * z[p]
                state[k] += decay[k] * state[k] + push[k] + inward[k] * shock
    return out
