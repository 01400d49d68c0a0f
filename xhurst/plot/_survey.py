"""What an overview computes, with settings that agree between its panels."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.analysis.changes import run_changes
from xhurst.analysis.constancy import run_constancy_test
from xhurst.analysis.integrated import run_integrated
from xhurst.analysis.local import run_local
from xhurst.analysis.method_options import LocalOptions, SegmentOptions
from xhurst.analysis.options import Span
from xhurst.analysis.overall import OverallOptions, run_overall
from xhurst.analysis.pipeline import DataOptions, read_variables
from xhurst.analysis.scaling import MAX_SCALES, fitted_scaling, scaling
from xhurst.analysis.variable import Variable
from xhurst.estimators.methods import METHODS, OVERALL, Distortion
from xhurst.labels.time.durations import is_count
from xhurst.plot import _drawing as drawing
from xhurst.plot._tables import by_series

_LOCAL_METHOD = {"block": "ratio", "auto": "multiscale"}  # substitutes for methods `local` lacks
_SCALE_TOPICS = "hump", "scale", "kind"


@dataclass(frozen=True, kw_only=True)
class OverviewOptions:
    method: str
    level: float
    kind: str
    scale: Span
    max_scale: Span
    gaps: str

    def __post_init__(self) -> None:
        options.choice("method", self.method, OVERALL)

    def overall(self, clip: bool) -> OverallOptions:
        return OverallOptions(
            method=self.method, max_scale=self.max_scale, clip=clip, level=self.level
        )

    def data_options(
        self, x: Any, dim: Hashable, window: Span = None
    ) -> tuple[DataOptions, DataOptions]:
        """Return the options for the chosen method, and for analyses that assume a power law."""
        allows_for = METHODS[self.method].allows_for
        given = DataOptions(self.kind, self.scale, self.gaps)
        given = replace(given, gaps=given.gaps_for(allows_for))  # if one panel bridges, all do

        def with_auto_scale(distortion: Distortion) -> DataOptions:
            def max_auto_scale(variable: Variable) -> int:
                n, samples = variable.n, variable.time.samples
                size = options.window_size(window, None, "both", n, samples) or n // 2
                max_lag = (
                    n
                    if self.max_scale is None
                    else options.lag("max_scale", self.max_scale, samples)
                )
                return min(n // 64, size // (64 if distortion else 16), max_lag // 8)

            auto = replace(given, scale="auto")
            first, *_ = read_variables(x, dim, auto, distortion, max_auto_scale)
            return replace(given, scale=first.increments.scale, auto_scale=True)

        if not options.is_auto(self.scale):
            default = is_count(self.scale) and self.scale == 1
            return given, with_auto_scale(Distortion.NONE) if allows_for and default else given
        power_law = with_auto_scale(Distortion.NONE)
        if allows_for == Distortion.NUGGET:
            return with_auto_scale(allows_for), power_law
        return replace(given, scale=1) if allows_for else power_law, power_law

    @contextmanager
    def without_scale_warnings(self) -> Iterator[None]:
        """Drop warnings about lags beyond `max_scale`, an option that the other analyses lack."""
        with one_warning() as remarks:
            known = len(remarks)
            yield
            if self.max_scale is not None:
                remarks[known:] = [r for r in remarks[known:] if r.topic not in _SCALE_TOPICS]


class OneSeries(NamedTuple):
    data: xr.DataArray
    overall: xr.Dataset
    local: xr.Dataset
    test: xr.Dataset
    integral: xr.Dataset
    changes: xr.Dataset
    scaling: xr.Dataset
    fitted: xr.DataArray | None  # the fitted H at each scale, if the fit is not constant


class ManySeries(NamedTuple):
    overall: xr.Dataset
    test: xr.Dataset


def survey_one(
    x: xr.DataArray, dim: Hashable, window: Span, settings: OverviewOptions
) -> OneSeries:
    """Compute the results one by one, since together they would hold a lazy source in memory."""
    method, level = settings.method, settings.level
    chosen, power_law = settings.data_options(x, dim, window)
    overall = run_overall(x, dim, chosen, settings.overall(clip=False), pool=[]).compute()
    local_options = LocalOptions(method=_LOCAL_METHOD.get(method, method), clip=False)
    for_local, step = chosen if local_options.allows_for else power_law, drawing.stride(x.size)
    # The test uses the same method as `changes`, so that the two panels agree.
    test_options = SegmentOptions(method="multiscale")
    # The scales go up to the last lag that the fit uses, or as far as `scaling` goes by default.
    max_lag = min(max(x.size // 32, lags_used(overall)[1] // 2), (x.size - 4) // 4)
    scales = [1 << i for i in range(min(max_lag.bit_length(), MAX_SCALES))]
    with settings.without_scale_warnings():
        in_samples = DataOptions(chosen.kind, overall.attrs["scale"], chosen.gaps)
        fitted = fitted_scaling(x, dim, in_samples, method, overall.attrs.get("max_scale"))
        return OneSeries(
            data=x,
            overall=overall,
            local=run_local(x, dim, for_local, local_options, window, None, step, level).compute(),
            test=run_constancy_test(x, dim, power_law, test_options).compute(),
            integral=run_integrated(x, dim, power_law, test_options, level=0.95),
            changes=run_changes(
                x, dim, power_law, test_options, alpha=1 - level, level=level
            ).compute(),
            scaling=scaling(
                x, dim, scales=scales, full=True, level=level, kind=chosen.kind, gaps=chosen.gaps
            ),
            fitted=None if fitted is None else fitted.compute(),
        )


def survey_many(x: Any, dim: Hashable, settings: OverviewOptions) -> ManySeries:
    chosen, power_law = settings.data_options(x, dim)
    overall = run_overall(x, dim, chosen, settings.overall(clip=True), pool=[])
    with settings.without_scale_warnings():
        many_lags = OVERALL[settings.method].default_max_scale is not None
        test_options = SegmentOptions(method="multiscale" if many_lags else "block")
        test = run_constancy_test(x, dim, power_law, test_options)
    if isinstance(overall, pd.DataFrame):
        return ManySeries(by_series(overall), by_series(test))
    return ManySeries(overall.compute(), test.compute())


def lags_used(overall: xr.Dataset) -> tuple[int, int]:
    """Return the shortest and the longest lag used for the H of one series."""
    if "scale_min" in overall and overall.scale_min.notnull():
        return int(overall.scale_min), int(overall.scale_max)
    scale = int(overall.attrs["scale"])
    return scale, int(overall.attrs.get("max_scale", 2 * scale))
