"""What an overview computes, with settings that agree between its panels."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from xhurst._warnings import one_warning
from xhurst.analysis.changes import changes
from xhurst.analysis.common import options
from xhurst.analysis.common.calls import prepare
from xhurst.analysis.common.fitted import fitted_scaling
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.analysis.constancy import constancy_test
from xhurst.analysis.integrated import integrated
from xhurst.analysis.local import local
from xhurst.analysis.overall import overall
from xhurst.analysis.scaling import scaling
from xhurst.estimators.increments import Allows
from xhurst.estimators.methods import LOCAL, OVERALL
from xhurst.estimators.over_lags import OverLags
from xhurst.labels.time.durations import is_count
from xhurst.plot import _drawing as drawing
from xhurst.plot._tables import by_series

_LOCAL_FOR = {"block": "ratio", "auto": "multiscale"}
_MOST_OCTAVES = 13
_OF_SCALES = "hump", "scale", "kind"


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: str
    level: float
    kind: str
    scale: Span
    max_scale: Span
    gaps: str

    def __post_init__(self) -> None:
        options.choice("method", self.method, OVERALL)

    def reading(self, scale: Span) -> dict[str, Any]:
        """Return the options that all analyses share. If one panel bridges, all do."""
        bridges = OVERALL[self.method].allows or options.is_auto(self.scale)
        gaps = "bridge" if bridges and self.gaps == "auto" else self.gaps
        return {"kind": self.kind, "scale": scale, "gaps": gaps}

    def scales(self, x: Any, dim: Hashable, window: Span = None) -> tuple[Span, Span]:
        """Return the scale of the method, and that of the analyses that need a plain power law."""
        allows = OVERALL[self.method].allows

        def chosen(allowing: Allows) -> int:
            least = 64 if allowing else 16  # scales in a window

            def longest(series: Series) -> int:
                size = options.window_size(window, None, "both", series.n, series.time.samples)
                top, samples = series.n, series.time.samples
                if self.max_scale is not None:
                    top = options.lag("max_scale", self.max_scale, samples)
                return min(series.n // 64, (size or series.n // 2) // least, top // 8)

            first, *_ = prepare(x, dim, self.kind, "auto", self.gaps, allowing, longest)
            return options.Chosen(first.increments.scale)

        if not options.is_auto(self.scale):
            default = is_count(self.scale) and self.scale == 1
            return self.scale, chosen(Allows.NOTHING) if allows and default else self.scale
        plain = chosen(Allows.NOTHING)
        if allows == Allows.NOTHING:
            return plain, plain
        return chosen(allows) if allows == Allows.NUGGET else 1, plain

    @contextmanager
    def beside_overall(self) -> Iterator[None]:
        """The other analyses know no `max_scale`, and would warn of the lags that it rules out."""
        with one_warning() as remarks:
            known = len(remarks)
            yield
            if self.max_scale is not None:
                remarks[known:] = [r for r in remarks[known:] if r.key not in _OF_SCALES]


class OneSeries(NamedTuple):
    data: xr.DataArray
    whole: xr.Dataset
    local: xr.Dataset
    test: xr.Dataset
    integral: xr.Dataset
    changes: xr.Dataset
    scaling: xr.Dataset
    fitted: xr.DataArray | None  # what `scaling` should read, if that is not H throughout


class ManySeries(NamedTuple):
    whole: xr.Dataset
    test: xr.Dataset


def survey_one(x: xr.DataArray, dim: Hashable, window: Span, settings: Settings) -> OneSeries:
    """Compute one result after another: together, they would hold all of a lazy source."""
    method, level = settings.method, settings.level
    own, plain = map(settings.reading, settings.scales(x, dim, window))
    full: dict[str, Any] = {"full": True, "level": level}
    whole = overall(x, dim, method=method, max_scale=settings.max_scale, clip=False, **full, **own)
    whole = whole.compute()

    over_time = _LOCAL_FOR.get(method, method)
    smoothing = {"window": window, "method": over_time, "step": drawing.stride(x.size)}
    smoothing |= own if LOCAL[over_time].allows else plain
    # The test has the method of `changes`, so that the two panels tell one story.
    testing: dict[str, Any] = plain | {"method": "multiscale"}
    counts = {"scale": whole.attrs["scale"], "max_scale": whole.attrs.get("max_scale")}
    # Up to the last lag that the fit uses, and else as far as `scaling` goes by default.
    longest = min(max(x.size // 32, lags_used(whole)[1] // 2), (x.size - 4) // 4)
    lags = [1 << i for i in range(min(longest.bit_length(), _MOST_OCTAVES))]
    with settings.beside_overall():
        fitted = fitted_scaling(x, dim, method=method, **own | counts)
        return OneSeries(
            data=x,
            whole=whole,
            local=local(x, dim, clip=False, **full, **smoothing).compute(),
            test=constancy_test(x, dim, **testing).compute(),
            integral=integrated(x, dim, full=True, **testing),
            changes=changes(x, dim, alpha=1 - level, level=level, **testing).compute(),
            scaling=scaling(x, dim, scales=lags, kind=own["kind"], gaps=own["gaps"], **full),
            fitted=None if fitted is None else fitted.compute(),
        )


def survey_many(x: Any, dim: Hashable, settings: Settings) -> ManySeries:
    method, max_scale = settings.method, settings.max_scale
    own, plain = map(settings.reading, settings.scales(x, dim))
    whole = overall(
        x, dim, method=method, max_scale=max_scale, full=True, level=settings.level, **own
    )
    with settings.beside_overall():
        terms = "multiscale" if issubclass(OVERALL[method], OverLags) else "block"
        test = constancy_test(x, dim, method=terms, **plain)
    if isinstance(whole, pd.DataFrame):
        return ManySeries(by_series(whole), by_series(test))
    return ManySeries(whole.compute(), test.compute())


def lags_used(whole: xr.Dataset) -> tuple[int, int]:
    """Return the shortest and the longest lag behind the H of one series."""
    if "scale_min" in whole and whole.scale_min.notnull():
        return int(whole.scale_min), int(whole.scale_max)
    scale = int(whole.attrs["scale"])
    return scale, int(whole.attrs.get("max_scale", 2 * scale))
