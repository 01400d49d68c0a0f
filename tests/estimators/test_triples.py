"""The sums over triples, against a search by brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xhurst import kernels
from xhurst.estimators.triples import Path, TripleRule, sums_at_lag


def by_brute_force(t, x, run, a, edges):
    out, centres = np.zeros((6, len(edges) - 1)), []
    for i in range(len(t)):
        if not centres or int(8 * t[i] / a) > int(8 * t[centres[-1]] / a):
            centres.append(i)
    for last, i in zip([None, *centres], centres, strict=False):
        before, after = (np.argmin(abs(t - t[i] - side * a)) for side in (-1, 1))
        p, q, cell = t[i] - t[before], t[after] - t[i], np.searchsorted(edges, t[i], "right") - 1
        within = all(a / 1.5 < distance < 1.5 * a for distance in (p, q))
        if within and run[before] == run[after] and 0 <= cell < len(edges) - 1:
            w = min(np.inf if last is None else t[i] - t[last], max(a / 2, 1))
            # χ is twice the distance of the middle sample from the chord, scaled to even steps.
            chi = 2 * (np.interp(t[i], t[[before, after]], x[[before, after]]) - x[i])
            out[:, cell] += w * np.array(
                [chi**2, 1, w, 2 / (1 / p + 1 / q) / a - 1, chi**4 / 4, chi**4 / 9]
            )
    return out


@pytest.mark.slow
@pytest.mark.parametrize("compiled", [False, True])
@given(seed=st.integers(0, 999), a=st.sampled_from([1, 2, 4, 16, 64]), whole=st.booleans())
def test_sums_equal_those_by_brute_force(compiled, seed, a, whole):
    rng = np.random.default_rng(seed)
    t = np.cumsum(rng.exponential(size=200) * rng.choice([0.1, 1, 5], 200))
    t = np.unique(t.round()) if whole else t
    x, run = rng.standard_normal((len(t), 2)), np.cumsum(rng.random(len(t)) < 0.01)
    edges = np.sort(rng.uniform(-10, t[-1] + 10, 6))
    with kernels.enabled(compiled):
        found = sums_at_lag(
            Path(t, x, run, np.zeros_like(x), 0.0), a, edges, TripleRule(units=(2.0, 3.0))
        )
    assert found[..., 1] == pytest.approx(by_brute_force(t, x[:, 1], run, a, edges), abs=1e-9)
