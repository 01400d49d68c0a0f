"""What an analysis finds for one variable, and how that is labelled."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from xhurst._types import Ints
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array
from xhurst.diagnostics.sample import AnalysedVariable
from xhurst.diagnostics.scores import Assumptions
from xhurst.labels.containers import Result
from xhurst.labels.results import indices_to_labels

# For uneven samples, these are spans of the coordinate.
_SPAN_ATTRS = "scale", "window", "max_scale"
_SPAN_FIELDS = {"scale_min": "shortest lag used", "scale_max": "longest lag used"}
_DIRECTED = {"change_point", "drift", "slope"}  # fields that depend on which way time runs


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Fields with the axes of the values, except that `dims` take the place of time."""

    fields: Mapping[str, Array]
    settings: Mapping[str, Any]  # which become attributes
    assumptions: Assumptions
    over_time: bool = False  # then time stays before `dims`, with every `step`-th row of the input
    cumulative: bool = False  # whether those fields are running sums
    dims: tuple[str, ...] = ()
    field_dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # where they differ
    coords: Mapping[str, Any] = field(default_factory=dict)
    pooled: tuple[Hashable, ...] = ()  # dimensions that are gone
    # For each field that gives a time: it holds indices into these positions.
    positions: Mapping[str, Ints] = field(default_factory=dict)

    def labelled(self, variable: Variable) -> Result:
        like, dim = variable.member.data, variable.member.dim
        settings = {**variable.labeller.settings, **self.settings}
        if uneven := variable.uneven:
            settings |= {k: uneven.span_attr(settings[k]) for k in _SPAN_ATTRS if settings.get(k)}
        label = replace(variable.labeller, settings=settings)
        taken = {*like.dims, *like.coords} - (set() if self.over_time else {dim})
        if clash := self.coords.keys() & taken:
            raise ValueError(
                f"{variable.member.title} already has a coordinate {clash.pop()!r}: rename it."
            )
        at = like.dims.index(dim)
        if self.over_time:
            if variable.step > 1:
                like = like.isel({dim: slice(None, None, variable.step)})
                label = replace(label, settings={**label.settings, "step": variable.step})
            own = (*like.dims[: at + 1], *self.dims, *like.dims[at + 1 :])
            kept = like.coords.assign(self.coords) if self.coords else like.coords
            return label(self.fields, own, kept)

        fields, notes = dict(self.fields), {}
        for name, positions in self.positions.items():
            labels = variable.time.labels(np.append(0, positions))
            fields[name], note = indices_to_labels(fields[name], labels[1:], labels[0])
            notes[name] = note | variable.time.label_attrs
        for name, long_name in _SPAN_FIELDS.items():
            if uneven and name in fields:
                fields[name] = uneven.spans(fields[name])
                notes[name] = {"long_name": long_name, **uneven.span_units}
        dims = {}
        for name in fields:
            own = (*like.dims[:at], *self.field_dims.get(name, self.dims), *like.dims[at + 1 :])
            dims[name] = tuple(d for d in own if d not in self.pooled)
        coords = like.coords.to_dataset().drop_dims([dim, *self.pooled], errors="ignore").coords
        return label(fields, dims, coords.assign(self.coords) if self.coords else coords, notes)

    def subject(self, variable: Variable) -> AnalysedVariable:
        """Return what the diagnostics are to look at."""
        side = self.settings.get("side", "both")
        return AnalysedVariable(
            member=variable.member,
            values=variable.values,
            axis=variable.axis,
            time=variable.time,
            increments=variable.increments,
            gaps=variable.labeller.settings["gaps"],
            close=variable.close,
            auto_scale=variable.auto_scale,
            given_scale=variable.given_scale,
            split=variable.split,
            valid_range=variable.valid_range,
            large=variable.large,
            assumptions=self.assumptions,
            live=side == "past",
            directed=side != "both" or self.cumulative or not _DIRECTED.isdisjoint(self.fields),
            results={} if self.pooled or (self.over_time and self.dims) else self.fields,
            positions=self.positions,
            result_axes=None if self.over_time else len(self.dims),
            step=variable.step,
        )
