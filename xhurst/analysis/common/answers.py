"""What an analysis finds for one variable, and its labels."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import Array
from xhurst.engine.arrays import Ints
from xhurst.estimators.increments import Allows
from xhurst.estimators.over_lags import FitOfVariogram
from xhurst.labels.containers import Result
from xhurst.labels.results import look_up


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an analysis asks of the data, which decides what it is warned of."""

    tolerates: Allows = Allows.NOTHING
    pools_squares: bool = False  # of the whole series
    window: int | None = None  # of a local estimate
    in_segments: bool = False  # which are lost if under half valid
    logs: bool = False  # of single pairs
    clip: bool = False
    fit: FitOfVariogram | None = None  # an estimator whose own test of fit is to be reported


@dataclass(frozen=True, kw_only=True)
class Answer:
    """Fields with the axes of the values, but for time, whose place the `dims` take."""

    fields: Mapping[str, Array]
    settings: Mapping[str, Any]
    needs: Needs
    over_time: bool = False  # then time stays, with every `step`-th row of the input
    dims: tuple[str, ...] = ()
    field_dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # in place of `dims`
    coords: Mapping[str, Any] = field(default_factory=dict)
    pooled: tuple[Hashable, ...] = ()  # dimensions that are gone
    places: Mapping[str, Ints] = field(default_factory=dict)  # fields that index these positions

    def dims_of(self, name: str) -> tuple[str, ...]:
        return self.field_dims.get(name, self.dims)

    def labelled(self, series: Series) -> Result:
        like, dim = series.member.data, series.member.dim
        label = replace(series.labeller, settings={**series.labeller.settings, **self.settings})
        if self.over_time:
            if series.step > 1:
                like = like.isel({dim: slice(None, None, series.step)})
                label = replace(label, settings={**label.settings, "step": series.step})
            return label(self.fields, like.dims, like.coords)
        fields, notes = dict(self.fields), {}
        for name, positions in self.places.items():
            labels = series.time.labels(np.append(0, positions))
            fields[name], note = look_up(fields[name], labels[1:], labels[0])
            notes[name] = note | series.time.label_attrs
        at, dims = like.dims.index(dim), {}
        for name in fields:
            own = (*like.dims[:at], *self.dims_of(name), *like.dims[at + 1 :])
            dims[name] = tuple(d for d in own if d not in self.pooled)
        coords = like.coords.to_dataset().drop_dims([dim, *self.pooled], errors="ignore").coords
        if clash := self.coords.keys() & {*like.dims, *like.coords} - {dim}:
            raise ValueError(
                f"{series.member.title} already has a coordinate {clash.pop()!r}: rename it."
            )
        return label(fields, dims, coords.assign(self.coords) if self.coords else coords, notes)
