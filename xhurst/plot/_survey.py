"""What an overview computes, with settings that agree between its panels."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.analysis.changes import run_changes
from xhurst.analysis.constancy import cusum_curve, run_constancy_test
from xhurst.analysis.local import run_local
from xhurst.analysis.method_options import LocalOptions, SegmentOptions
from xhurst.analysis.options import Span, UnsuitedError
from xhurst.analysis.overall import OverallOptions, run_overall
from xhurst.analysis.pipeline import DataOptions, read_variables
from xhurst.analysis.scaling import MAX_SCALES, MIN_WINDOW, fitted_scaling, scaling
from xhurst.analysis.variable import Variable
from xhurst.estimators.registry import METHODS, Distortion, require
from xhurst.labels.time.arguments import is_count
from xhurst.plot import _drawing as drawing
from xhurst.plot._reading import by_series

_LOCAL_METHOD = {"block": "ratio", "auto": "multiscale"}  # where `local` cannot use the method
_SCALE_TOPICS = "hump", "reverts", "scale", "kind"


@dataclass(frozen=True, kw_only=True)
class OverviewOptions:
    method: str
    level: float
    kind: str
    scale: Span
    max_scale: Span
    gaps: str

    def __post_init__(self) -> None:
        require("overall", self.method)

    def overall(self, clip: bool) -> OverallOptions:
        return OverallOptions(
            method=self.method, max_scale=self.max_scale, clip=clip, level=self.level
        )

    def for_method(self, x: Any, dim: Hashable, window: Span = None) -> DataOptions:
        allows_for = METHODS[self.method].allows_for
        if not options.is_auto(self.scale) or self.gaps == "uneven":
            return self._given
        if allows_for == Distortion.ANY:
            return replace(self._given, scale=1)
        return self._with_auto_scale(x, dim, window, allows_for)

    def for_power_law(self, x: Any, dim: Hashable, window: Span = None) -> DataOptions:
        """Return the options for the analyses that do not allow for a distortion."""
        if self.gaps == "uneven":
            return self._given
        default = is_count(self.scale) and self.scale == 1
        if options.is_auto(self.scale) or (default and METHODS[self.method].allows_for):
            return self._with_auto_scale(x, dim, window, Distortion.NONE)
        return self._given

    @property
    def _given(self) -> DataOptions:
        given = DataOptions.for_call("overall", self.method, self.kind, self.scale, self.gaps)
        # If one panel bridges, all do.
        return replace(given, gaps=given.gaps_for(METHODS[self.method].allows_for))

    def _with_auto_scale(
        self, x: Any, dim: Hashable, window: Span, distortion: Distortion
    ) -> DataOptions:
        def longest(variable: Variable) -> int:
            n, samples = variable.n, variable.time.samples
            size = options.window_size(window, None, "both", n, samples) or n // 2
            max_lag = self.overall(clip=False).max_lag(variable) or n
            return min(n // 64, size // (64 if distortion else 16), max_lag // 8)

        first, *_ = read_variables(x, dim, replace(self._given, scale="auto"), distortion, longest)
        return replace(self._given, scale=first.increments.scale, auto_scale=True)

    @contextmanager
    def without_scale_warnings(self) -> Iterator[None]:
        """Drop warnings about lags beyond `max_scale`, an option that the other analyses lack."""
        with one_warning() as remarks:
            known = len(remarks)
            yield
            if self.max_scale is not None:
                remarks[known:] = [r for r in remarks[known:] if r.topic not in _SCALE_TOPICS]


class ThroughTime(NamedTuple):
    local: xr.Dataset
    test: xr.Dataset
    cusum: xr.Dataset
    changes: xr.Dataset


class OneSeries(NamedTuple):
    data: xr.DataArray
    overall: xr.Dataset
    through_time: ThroughTime
    scaling: xr.Dataset
    fitted: xr.DataArray | None  # the fitted H at each scale, if the fit is not constant
    scaling_map: xr.Dataset | None


class ManySeries(NamedTuple):
    overall: xr.Dataset
    test: xr.Dataset


def survey_one(
    x: xr.DataArray, dim: Hashable, window: Span, settings: OverviewOptions, with_map: bool
) -> OneSeries:
    """Compute the results one by one, since together they would hold a lazy source in memory."""
    method, level, chosen = settings.method, settings.level, settings.for_method(x, dim, window)
    overall = run_overall(x, dim, chosen, settings.overall(clip=False)).compute()
    by_scale = partial(scaling, x, dim, full=True, level=level, kind=chosen.kind, gaps=chosen.gaps)
    with settings.without_scale_warnings():
        through_time = _through_time(x, dim, window, settings, chosen)
        size, scales, fitted = through_time.local.attrs["window"], None, None
        if chosen.gaps != "uneven":
            # The scales go up to the last lag of the fit, or as far as `scaling` goes by default.
            max_lag = min(max(x.size // 32, int(lags_used(overall)[1]) // 2), (x.size - 4) // 4)
            scales = [1 << i for i in range(min(max_lag.bit_length(), MAX_SCALES))]
            in_samples = DataOptions(chosen.kind, overall.attrs["scale"], chosen.gaps)
            fitted = fitted_scaling(x, dim, in_samples, method, overall.attrs.get("max_scale"))
            size = max(size, MIN_WINDOW)
        return OneSeries(
            data=x,
            overall=overall,
            through_time=through_time,
            scaling=by_scale(scales=scales),
            fitted=None if fitted is None else fitted.compute(),
            scaling_map=by_scale(window=size) if with_map else None,
        )


def _through_time(
    x: xr.DataArray, dim: Hashable, window: Span, settings: OverviewOptions, chosen: DataOptions
) -> ThroughTime:
    level, step = settings.level, drawing.stride(x.size)

    def by(local: str, for_local: DataOptions, test: str, for_test: DataOptions) -> ThroughTime:
        # The test uses the same method as `changes`, so that the two panels agree. For that reason
        # too, the band allows for changing volatility, as they do.
        curve, segments = LocalOptions(method=local, clip=False), SegmentOptions(method=test)
        results = (
            run_local(x, dim, for_local, curve, window, None, step, level, "robust", "change"),
            run_constancy_test(x, dim, for_test, segments),
            cusum_curve(x, dim, for_test, segments, alpha=1 - level),
            run_changes(x, dim, for_test, segments, alpha=1 - level, level=level),
        )
        return ThroughTime(*(result.compute() for result in results))

    if settings.gaps == "uneven":
        test = "multiscale" if settings.method == "multiscale" else "auto"
        return by(settings.method, chosen, test, chosen)
    if settings.method == "auto":
        with suppress(UnsuitedError):  # the series or the window is too short for it
            return by("auto", chosen, "auto", chosen)
    method = _LOCAL_METHOD.get(settings.method, settings.method)
    power_law = settings.for_power_law(x, dim, window)
    return by(method, chosen if METHODS[method].allows_for else power_law, "multiscale", power_law)


def survey_many(x: Any, dim: Hashable, settings: OverviewOptions) -> ManySeries:
    chosen = settings.for_method(x, dim)
    overall = run_overall(x, dim, chosen, settings.overall(clip=True))
    with settings.without_scale_warnings():
        test = _test_many(x, dim, settings, chosen)
    if isinstance(overall, pd.DataFrame):
        return ManySeries(by_series(overall), by_series(test))
    return ManySeries(overall.compute(), test.compute())


def _test_many(x: Any, dim: Hashable, settings: OverviewOptions, chosen: DataOptions) -> Any:
    if settings.method == "auto" or (settings.method, settings.gaps) == ("nugget", "uneven"):
        with suppress(UnsuitedError):  # the series are too short for it
            return run_constancy_test(x, dim, chosen, SegmentOptions(method="auto"))
    many_lags = settings.overall(clip=False).has_many_lags
    test = SegmentOptions(method="multiscale" if many_lags else "block")
    return run_constancy_test(x, dim, settings.for_power_law(x, dim), test)


def lags_used(overall: xr.Dataset) -> tuple[float, float]:
    """Return the shortest and the longest lag behind the H of one series; durations in seconds."""
    if "scale_min" in overall and overall.scale_min.notnull():
        first, last = overall.scale_min.values, overall.scale_max.values
    else:
        first = overall.attrs["scale"]
        last = overall.attrs.get("max_scale") or 2 * first
    return drawing.as_number(first), drawing.as_number(last)
