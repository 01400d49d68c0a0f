"""Doing as a warning says ends it, and leads to a sound answer."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import xhurst
from tests.analysis.daily import DAYS, N, daily, fgn, heard, rain, said
from xhurst.diagnostics.rules import RULES

T = np.arange(N)
WALK = fgn(0.7).cumsum() / fgn(0.7).std()


def chance(share, seed=0):
    return np.random.default_rng(seed).random(N) < share


def weekdays_as_nan_rows():
    return pd.Series(WALK, pd.bdate_range("1990", periods=N)).asfreq("D")


def sessions(bars):
    days = DAYS[: -(-N // bars)].values[:, None]
    return pd.DatetimeIndex((days + np.arange(bars) * np.timedelta64(5, "m")).ravel()[:N])


def crash():
    """A fall and a recovery, by steps of which none stands apart: only longer lags show it."""
    steps = fgn(0.5) / fgn(0.5).std()
    steps[4000:4024] = np.repeat([-5, 5], 12)
    return daily(steps.cumsum())


def spiked(x, value):
    return x.where(T != 4000, value)


class Case(NamedTuple):
    """An input that sets off a rule, and what following the advice changes."""

    data: Any
    options: dict
    new_data: Any = None  # a function of the data
    new_options: dict | None = None
    call: Any = xhurst.overall
    H: float = 0.7


NOISE, PATH = {"kind": "noise"}, {"kind": "path"}
IGNORE, CLOSE, LOG = {"gaps": "ignore"}, {"gaps": "close"}, {"method": "log"}
CALENDAR = pd.bdate_range("1980", periods=3000).append(
    pd.date_range("1991-07-02", periods=N - 3000)
)
GROWING = np.cumsum(np.where(T < N // 2, 1, 4))
CASES = {
    "looks ahead": Case(daily(WALK), {"side": "past"}, None, {"window": 406}, xhurst.local),
    "dates as numbers": Case(
        pd.Series(WALK, DAYS.strftime("%Y%m%d").astype(int)),
        {},
        lambda x: x.set_axis(pd.to_datetime(x.index, format="%Y%m%d")),
    ),
    "unnamed labels": Case(pd.Series(WALK, 10**9 - T), {}, lambda x: x.reset_index(drop=True)),
    "drifting steps": Case(
        xr.DataArray(fgn(0.7, 3 * N).cumsum()[GROWING], {"age": GROWING}),
        IGNORE,
        lambda x: x[x.age % 4 == 0],
    ),
    "shorter than the window": Case(WALK, {"window": 9001}, None, {"window": 999}, xhurst.local),
    "gaps": Case(pd.Series(WALK, sessions(5)), {}, None, IGNORE),
    "lost stretch": Case(pd.Series(WALK, CALENDAR), {}, None, IGNORE, xhurst.local),
    "absent": Case(
        pd.Series(WALK, DAYS)[~chance(0.4)], {"gaps": "bridge"}, lambda x: x.resample("8D").last()
    ),
    "sparse": Case(weekdays_as_nan_rows(), {}, None, CLOSE),
    "lost to zeros": Case(
        rain(0.05), NOISE | {"window": 1825}, None, {"min_periods": 100}, xhurst.local, 0.5
    ),
    "lost to padding": Case(
        np.append(WALK[:900], np.full(N, np.nan)), {"bandwidth": 0.4}, None, CLOSE, xhurst.local
    ),
    "not positive": Case(WALK - np.quantile(WALK, 0.9), {"kind": "price"}, None, PATH),
    "range": Case(
        spiked(daily(fgn(0.7) / fgn(0.7).std()), 7).assign_attrs(valid_range=[-5, 5]),
        NOISE,
        lambda x: x.where(x <= 5),
    ),
    "wrapped": Case(20 * WALK % 360, {}, lambda x: np.unwrap(x, period=360)),
    "outlier": Case(spiked(daily(WALK), -9999), {}, xhurst.despike),
    "burst": Case(crash(), {"scale": 8, "window": 1000}, None, LOG, xhurst.local, 0.5),
    "filled": Case(weekdays_as_nan_rows().ffill(), {}, lambda x: x[x.index.day_of_week < 5]),
    "openings": Case(
        pd.Series(
            WALK + (10 * fgn(0.5, seed=2) / fgn(0.5).std() * (T % 64 == 0)).cumsum(), sessions(64)
        ),
        IGNORE,
        None,
        {"gaps": "auto"},
    ),
    "zeros": Case(rain(0.4), NOISE | LOG, None, {"method": "ratio"}, H=0.5),
    "cycle": Case(
        daily(fgn(0.7) / fgn(0.7).std() + 1.5 * np.sin(2 * np.pi * T / 365.2425)),
        NOISE | {"method": "auto"},
        xhurst.anomalies,
    ),
    "noise as a path": Case(fgn(0.5), {}, None, NOISE, H=0.5),
    "path as noise": Case(WALK, NOISE, None, PATH),
    "falls to zero": Case(fgn(0.85), {"method": "auto"}, None, NOISE, H=0.85),
    "lost scales": Case(
        daily(WALK).where(~chance(0.02)), {}, None, CLOSE, lambda x, **kw: xhurst.dfa(x, **kw).alpha
    ),
    "lost to holes": Case(
        daily(WALK).where(~chance(0.23)),
        {"window": 900, "min_periods": 400},
        None,
        {"min_periods": 100},
        xhurst.local,
    ),
    "lost to absent rows": Case(
        pd.Series(WALK, DAYS)[~chance(0.23)],
        {"window": 900, "min_periods": 400, "gaps": "bridge"},
        None,
        {"min_periods": 100},
        xhurst.local,
    ),
    "lost to length": Case(
        WALK[:600], {"window": 599, "min_periods": 590}, None, {"min_periods": 100}, xhurst.local
    ),
    "smooth": Case(
        daily(np.where(T < 2000, np.sin(T / 50), WALK - WALK[2000])),
        LOG,
        lambda x: x.where(T >= 2000),
    ),
    "hump": Case(
        (fgn(0.7) / fgn(0.7).std() + np.sin(2 * np.pi * T / 50)),
        NOISE | {"method": "auto"},
        lambda x: xhurst.anomalies(x, periods=50),
    ),
    "scale": Case(WALK + fgn(0.5, seed=2) / fgn(0.5).std(), {}, None, {"method": "auto"}),
    "loud": Case(
        xhurst.simulate.ito_mbm(N, lambda u: 0.2 + 0.6 * u, seed=1),
        {},
        None,
        {"method": "block"},
        H=0.5,
    ),
}
_BY_NAME = {rule.name: rule for rule in RULES}


@pytest.mark.parametrize("name", CASES)
def test_advice_ends(name):
    case, words = CASES[name], re.split(r"{[^}]*}", _BY_NAME[name].message)
    assert max(words, key=len)[1:] in said(case.call, case.data, **case.options)
    data = case.new_data(case.data) if case.new_data else case.data
    H, text = heard(case.call, data, **case.options | (case.new_options or {}))
    assert not text
    assert np.nanmean(H) == pytest.approx(case.H, abs=0.1)


def test_despike_is_advised_only_where_it_helps():
    x = crash().where(T != 1000, -999)
    assert "despike" in said(xhurst.local, x, scale=8, window=1000)
    assert "loud stretch" in said(xhurst.local, xhurst.despike(x), scale=8, window=1000)


def test_bridged_data_are_not_told_to_bridge():
    holes = chance(0.4)
    absent = said(xhurst.local, pd.Series(WALK, DAYS)[~holes], gaps="bridge")
    assert "NaN rows" not in absent
    for x in daily(WALK).where(~holes), pd.Series(WALK, sessions(5)):
        assert "bridge" not in (said(xhurst.local, x, gaps="bridge") or "bridge") + absent


def test_prices_under_zero_are_not_blamed_on_nan_rows():
    text = said(xhurst.local, fgn(0.5), kind="price")
    assert 'kind="path"' in text
    assert "NaN" not in text


@pytest.mark.parametrize(
    ("turn", "low", "period"), [(360, -180, "360"), (2 * np.pi, 0, "2 * np.pi")]
)
def test_angles_in_any_convention(turn, low, period):
    angles = (turn / 50 * WALK) % turn + low
    for call in xhurst.local, xhurst.constancy_test, xhurst.dfa:
        assert f"np.unwrap(..., period={period})" in said(call, angles)
    assert "unwrap" not in said(xhurst.overall, turn * (WALK - WALK.min()) / np.ptp(WALK) + low)


def test_even_ticks_are_not_said_to_drift():
    for seed in range(20):
        times = np.random.default_rng(seed).exponential(size=200).cumsum()
        assert "steps in time" not in said(xhurst.overall, pd.Series(WALK[:200], times), **IGNORE)


def test_half_of_a_curve_is_clipped():
    x = np.append(3 * fgn(0.6, 15_000), signal.lfilter([1], [1, -0.9], fgn(0.5, 15_000, 2)))
    assert "of H(t) is clipped to 1" in said(xhurst.local, x, kind="noise", method="nugget")
    assert "clipped" not in said(xhurst.local, x, kind="noise", method="nugget", clip=False)


@pytest.mark.parametrize("call", [xhurst.constancy_test, xhurst.changes])
def test_a_regime_under_zero(call):
    zigzag = signal.lfilter([1], [1, 0.3], fgn(0.5, seed=2)) / fgn(0.5).std()
    x = np.where(T < 7000, WALK, WALK[7000] + zigzag / 10)
    assert "reads H = -0." in said(call, x)
