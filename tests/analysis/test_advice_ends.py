"""Doing as a warning says ends it, and leads to a sound answer."""

import re
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import xhurst
from tests import uneven
from tests.analysis.daily import DAYS, N, daily, fgn, heard, rain, remembering, said, topics, unit
from xhurst.diagnostics import rules

T = np.arange(N)
WALK = fgn(0.7).cumsum() / fgn(0.7).std()


def chance(share, seed=0):
    return np.random.default_rng(seed).random(N) < share


def weekdays_as_nan_rows():
    return pd.Series(WALK, pd.bdate_range("1990", periods=N)).asfreq("D")


def step_at_growing_steps():
    at = np.geomspace(1, 12, N).cumsum().astype(int)
    path = xhurst.simulate.ito_mbm(
        int(at[-1]) + 1, lambda u: np.where(u < 0.5, 0.55, 0.85), normalize="step", seed=0
    )
    noise = np.random.default_rng(0).normal(0, 2, N)
    return xr.DataArray(path.values[at] + noise, {"time": at})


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


def beyond_one(n=100_000):
    """Fractionally integrated noise with H = 1.06."""
    weights = np.cumprod(np.append(1, 1 - 0.44 / np.arange(1, n)))
    return signal.fftconvolve(fgn(0.5, n), weights)[:n]


def regimes(x, **options):
    return xhurst.constancy_test(x, **options)[["H_before", "H_after"]].to_dataarray()


def in_little_memory(x):
    with dask.config.set({"array.chunk-size": "64KiB"}):
        return xhurst.overall(x)[0].compute()


class Case(NamedTuple):
    """An input that sets off a rule, and what following the advice changes.

    Its name is the rule's, and after a colon that of the variant.
    """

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
UNEVEN = {"gaps": "uneven", "method": "multiscale"}
FINE = uneven.fine_paths(0.7, 1, seed=1, grid=1 << 17)
TICKS = np.unique(uneven.places("Poisson", 4000, seed=1, grid=1 << 17))
CROWDED = np.unique(uneven.places("Poisson", 50_000, seed=1, grid=1 << 17))
TICKED = uneven.sampled(FINE, TICKS)[0]
LAYERS = uneven.slices(FINE, uneven.places("growing 10", 4000, seed=1, grid=1 << 17))[0]
NEW_INSTRUMENT = daily(WALK + unit(0.5, seed=2) * (T >= N // 2))
HALF_SMOOTH = np.append(3 * fgn(0.6, 15_000), remembering(fgn(0.5, 15_000, 2), 0.9))
INTERVALS = np.round(800 * np.exp(0.2 * unit(0.7)))
BEATS = pd.Series(INTERVALS, pd.to_timedelta(INTERVALS.cumsum(), "ms"))
CASES = {
    "looks ahead": Case(daily(WALK), {"side": "past"}, None, {"window": 406}, xhurst.local),
    "dates as numbers": Case(
        pd.Series(WALK, DAYS.strftime("%Y%m%d").astype(int)),
        {},
        lambda x: x.set_axis(pd.to_datetime(x.index.astype(str), format="%Y%m%d")),
    ),
    "unnamed labels": Case(pd.Series(WALK, 10**9 - T), {}, lambda x: x.reset_index(drop=True)),
    "drifting steps": Case(
        xr.DataArray(fgn(0.7, 3 * N).cumsum()[GROWING], {"age": GROWING}),
        IGNORE,
        None,
        {"gaps": "uneven", "method": "auto"},
    ),
    "shorter than the window": Case(WALK, {"window": 9001}, None, {"window": 999}, xhurst.local),
    "gaps": Case(pd.Series(WALK, sessions(5)), {}, None, IGNORE),
    "gaps: a stretch": Case(pd.Series(WALK, CALENDAR), {}, None, IGNORE, xhurst.local),
    "sparse: absent rows": Case(
        pd.Series(WALK, DAYS)[~chance(0.4)], {"gaps": "bridge"}, lambda x: x.resample("8D").last()
    ),
    "sparse": Case(weekdays_as_nan_rows(), {}, None, CLOSE),
    "empty: zeros": Case(
        rain(0.05), NOISE | {"window": 1825}, None, {"min_periods": 100}, xhurst.local, 0.5
    ),
    "empty: padding": Case(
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
    "outlier: a burst": Case(crash(), {"scale": 8, "window": 1000}, None, LOG, xhurst.local, 0.5),
    "filled": Case(weekdays_as_nan_rows().ffill(), {}, lambda x: x[x.index.day_of_week < 5]),
    "filled: rounded lines": Case(
        pd.Series(unit(0.7)).mask(T % 2000 > 1850).interpolate(limit_area="inside").round(2),
        NOISE,
        lambda x: x.where(abs(x - 2 * x.shift(1) + x.shift(2)) > 2e-2),
    ),
    "unlike steps": Case(
        step_at_growing_steps(),
        {"gaps": "uneven", "method": "auto"},
        lambda x: x[np.unique(x.time // 12, return_index=True)[1]],
        call=regimes,
    ),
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
    "kind: noise": Case(fgn(0.5), {}, None, NOISE, H=0.5),
    "kind: a path": Case(WALK, NOISE, None, PATH),
    "kind: hidden by auto": Case(fgn(0.85), {"method": "auto"}, None, NOISE, H=0.85),
    "lost scales": Case(
        daily(WALK).where(~chance(0.02)), {}, None, CLOSE, lambda x, **kw: xhurst.dfa(x, **kw).alpha
    ),
    "empty: holes": Case(
        daily(WALK).where(~chance(0.23)),
        {"window": 900, "min_periods": 400},
        None,
        {"min_periods": 100},
        xhurst.local,
    ),
    "empty: absent rows": Case(
        pd.Series(WALK, DAYS)[~chance(0.23)],
        {"window": 900, "min_periods": 400, "gaps": "bridge"},
        None,
        {"min_periods": 100},
        xhurst.local,
    ),
    "empty: length": Case(
        WALK[:600], {"window": 599, "min_periods": 590}, None, {"min_periods": 100}, xhurst.local
    ),
    "filled: smooth": Case(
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
    "unstable pilot": Case(
        xhurst.simulate.ito_mbm(N, lambda u: np.where(u < 0.5, 0.7, 0.3), seed=2),
        {"method": "linearized"},
        None,
        {"method": "block"},
        lambda x, **kw: xhurst.integrated(x, **kw)[-1],
        0.5,
    ),
    "no window chosen": Case(
        WALK[:20],
        {},
        lambda x: WALK,
        call=lambda x: xhurst.local(x, window=xhurst.select_window(x)),
    ),
    "no range": Case(
        unit(0.7) + 1.5 * np.sin(2 * np.pi * T / 5),
        NOISE | {"method": "nugget"},
        lambda x: xhurst.anomalies(x, periods=5),
    ),
    "outside": Case(beyond_one(), NOISE | {"scale": 4}, None, {"clip": False}, xhurst.local, 1.06),
    "outside: at some times": Case(
        HALF_SMOOTH, NOISE | {"method": "nugget"}, None, {"scale": 16}, xhurst.local, 0.55
    ),
    "outside: a regime": Case(
        WALK + remembering(unit(0.5, seed=2), -0.6) * (T >= 7000), {}, None, {"scale": 8}, regimes
    ),
    "kind: persistent noise": Case(fgn(0.8), {}, None, NOISE | {"method": "auto"}, H=0.8),
    "cycle: and scale": Case(
        daily(remembering(unit(0.7), 0.5) + 3 * np.sin(2 * np.pi * T / 365.2425)),
        NOISE,
        xhurst.anomalies,
        {"method": "auto"},
    ),
    "short lags change": Case(NEW_INSTRUMENT, {"method": "auto"}, None, {"scale": 8}, xhurst.local),
    "outlier: uneven": Case(TICKED.where(TICKS != TICKS[2000], -9999), UNEVEN, xhurst.despike),
    "kind: uneven": Case(LAYERS, UNEVEN, None, NOISE),
    "scale: uneven": Case(
        uneven.sampled(FINE, TICKS, "white")[0], UNEVEN, None, {"method": "auto"}
    ),
    "no range: uneven": Case(
        TICKED + 3 * float(TICKED.diff("time").std()) * np.sin(TICKS / 30),
        UNEVEN | {"method": "nugget"},
        None,
        {"scale": 400.0},
    ),
    "empty: uneven": Case(
        uneven.sampled(FINE, CROWDED)[0].where(
            np.random.default_rng(0).random(CROWDED.size) < 0.05
        ),
        UNEVEN | {"window": 300.0},
        None,
        {"window": 50_000.0},
        xhurst.local,
    ),
    "backwards": Case(
        xr.DataArray(WALK, {"age": T[::-1]}),
        {},
        lambda x: x.assign_coords(age=-x.age),
        call=regimes,
    ),
    "intervals": Case(BEATS, NOISE, None, IGNORE),
    "code": Case(daily(unit(0.7)).where(T > 5000, -99.99), NOISE, lambda x: x.where(x != -99.99)),
    "resets": Case(
        pd.Series((5 + unit(0.7)).reshape(-1, 32).cumsum(axis=1).ravel()),
        NOISE,
        lambda x: x.diff().where(x.diff() >= 0, x),
    ),
    "rounded": Case(
        np.round(unit(0.7, 60_000).cumsum() / 10), {"method": "auto"}, None, {"scale": 64}
    ),
    "season": Case(
        daily(WALK)[DAYS.month.isin([12, 1, 2])],
        {"method": "auto"},
        lambda x: daily(WALK),
    ),
    "reverts": Case(
        remembering(unit(0.5), 0.95), {}, None, {"method": "nugget", "max_scale": 16}, H=0.45
    ),
    "reverts: as noise": Case(
        remembering(unit(0.5, 60_000), 0.9), NOISE | {"method": "auto"}, None, {"scale": 32}, H=0.5
    ),
    "partly tested": Case(
        daily(WALK).where((T < 6000) | (T % 2 == 0)), {}, lambda x: x[::2], call=regimes
    ),
    "empty: a side": Case(daily(WALK), {"at": DAYS[20]}, None, {"at": DAYS[2000]}, regimes),
    "archive": Case(
        xhurst.simulate.fbm(1100, 0.7, size={"lat": 2, "lon": 32}, seed=1).chunk(time=1),
        {},
        lambda x: x.chunk(lat=1, lon=8),
        call=in_little_memory,
    ),
}


def assert_ends(name, case):
    assert name.partition(":")[0] in topics(case.call, case.data, **case.options)
    data = case.new_data(case.data) if case.new_data else case.data
    H, text = heard(case.call, data, **case.options | (case.new_options or {}))
    assert not text
    assert np.nanmean(H) == pytest.approx(case.H, abs=0.1)


@pytest.mark.parametrize("name", CASES)
def test_advice_ends(name):
    assert_ends(name, CASES[name])


def test_every_rule_has_a_case():
    tables = rules.SEPARATE, rules.ARTEFACTS, rules.LOSSES, rules.MISFITS, rules.LABELS, rules.TEXTS
    assert {name.partition(":")[0] for name in CASES} == set().union(*tables)


@pytest.mark.parametrize(
    ("name", "new_data", "new_options"),
    [
        ("no range", None, {"scale": 16}),
        ("outlier: uneven", lambda x: x.where(x != -9999), None),
    ],
)
def test_the_other_remedy_ends_too(name, new_data, new_options):
    assert_ends(name, CASES[name]._replace(new_data=new_data, new_options=new_options))


@pytest.mark.slow
def test_the_chunks_that_end_an_archive_are_those_named():
    assert "chunks={'lat': 1, 'lon': 8}" in said(in_little_memory, CASES["archive"].data)


def test_an_uneven_path_as_noise():
    path = uneven.sampled(FINE, uneven.places("growing 10", 4000, seed=1, grid=1 << 17))[0]
    assert_ends("kind: uneven", Case(path, UNEVEN | NOISE, None, PATH))


@pytest.mark.slow
@pytest.mark.parametrize("call", [xhurst.local, xhurst.constancy_test, xhurst.changes])
def test_a_change_in_the_short_lags_is_told_from_one_in_h(call):
    before, after = re.findall(
        r"shortest lags read (\S+) and then (\S+),", said(call, NEW_INSTRUMENT, method="auto")
    )[0]
    # Noise as large as a step adds 6 to the mean squares at both lags.
    noisy = np.log2(((4 - 4**0.7) * 4**0.7 + 6) / (4 - 4**0.7 + 6)) / 2
    assert [float(before), float(after)] == pytest.approx([0.7, noisy], abs=0.1)
    for seed in range(3):
        for H in 0.2, 0.5, 0.8:
            assert not said(call, fgn(H, seed=seed).cumsum(), method="auto")
        for first, second in (0.3, 0.7), (0.7, 0.3):
            steps = np.where(T < N // 2, unit(first, N, seed), unit(second, N, seed + 3))
            assert not said(call, steps.cumsum(), method="auto")


@pytest.mark.slow
def test_scaling_shows_which_lags_change_and_when():
    H, _ = heard(xhurst.scaling, NEW_INSTRUMENT, window=2001, scales=[1, 8])
    middle = DAYS[N // 2]
    fall = H.sel(time=slice(middle)).median("time") - H.sel(time=slice(middle, None)).median("time")
    assert fall.sel(scale=1) > 0.4
    assert abs(fall.sel(scale=8)) < 0.2
    crossing = H.time[(H.sel(scale=1) < 0.45).argmax("time")]
    assert abs(crossing - middle.to_datetime64()) < np.timedelta64(1000, "D")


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


@pytest.mark.slow
def test_even_ticks_are_not_said_to_drift():
    for seed in range(20):
        times = np.random.default_rng(seed).exponential(size=200).cumsum()
        assert "steps in time" not in said(xhurst.overall, pd.Series(WALK[:200], times), **IGNORE)


def test_half_of_a_curve_is_clipped():
    x = HALF_SMOOTH
    assert "of H(t) is clipped to 1" in said(xhurst.local, x, kind="noise", method="nugget")
    assert "clipped" not in said(xhurst.local, x, kind="noise", method="nugget", clip=False)


@pytest.mark.parametrize("call", [xhurst.constancy_test, xhurst.changes])
def test_a_regime_under_zero(call):
    zigzag = signal.lfilter([1], [1, 0.3], fgn(0.5, seed=2)) / fgn(0.5).std()
    x = np.where(T < 7000, WALK, WALK[7000] + zigzag / 10)
    assert "reads H = -0." in said(call, x)
