"""`by`: each group of times is analysed as a record of its own, with a gap between its runs.

A run is one winter, or one hour of one day. No increment leaves its run, so a loud or smooth season
does not leak into the next. All groups are read at the same lags, which the shortest runs set.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xhurst._flags import Flag
from xhurst._types import Ints
from xhurst._warnings import Remark, warn
from xhurst.analysis.options import UnsuitedError
from xhurst.analysis.rows import Steps, at_rows, positions
from xhurst.analysis.variable import Variable
from xhurst.chunks import plan
from xhurst.chunks.plan import Array
from xhurst.labels.misread import listed
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.groups import as_coordinate, labels_of_rows

# The longest lag is about a third of a run: 32 days for a season of 90.
_RUN_PER_LAG = 2.75
# The results of a group that is too short, where they are not NaN.
_WITHOUT_RESULT = {"pairs": 0, "flag": int(Flag.TOO_FEW_PAIRS)}


@dataclass(frozen=True, kw_only=True)
class GroupedVariable(Variable):
    group_dim: str
    group_labels: NDArray[Any]
    group_of_row: Ints  # in the order of time; −1 for a row in no group
    closed: bool = False  # whether these are some series that gaps="close" has closed up

    def unlabelled(self, values: Array, per_sample: Array | None, time: TimeAxis) -> Variable:
        """A curve is closed up with the values, so it carries each row's group along."""
        assert per_sample is not None
        same = super().unlabelled(values, per_sample, time)
        assert isinstance(same, GroupedVariable)
        if not len(values):
            return same
        return replace(same, group_of_row=per_sample[0].astype(np.intp), closed=True)

    def groups(self, lag: float) -> "Groups":
        """Return the groups whose runs hold increments at a lag."""
        order = np.argsort(self.group_of_row, kind="stable")
        cuts = np.searchsorted(self.group_of_row[order], np.arange(len(self.group_labels) + 1))
        rows = dict(enumerate(np.split(order, cuts)[1:-1]))
        runs = {i: self._usual_run(own) for i, own in rows.items() if len(own)}
        least_rows = 8 if self.uneven else 2 * lag + 4
        kept = [i for i, run in runs.items() if run > 2 * lag and len(rows[i]) >= least_rows]
        short = self.group_labels[sorted(runs.keys() - kept)].tolist()
        needed = self.uneven.span_attr(2 * lag) if self.uneven else f"{2 * lag} samples"
        cause = (
            f"the rows with {self.group_dim} {listed(short, 3)} are too few, or come in runs that "
            f"are too short, for increments that span {needed}"
        )
        if not kept:
            raise UnsuitedError(
                f"In {self.member.title}, {cause}: group by something that lasts longer, or ask "
                "for shorter lags."
            )
        parts = {i: self._part(rows[i]) for i in kept}
        return Groups(self, parts, min(runs[i] for i in kept), cause if short else None)

    def _part(self, rows: Ints) -> Variable:
        steps = Steps.between(self, rows)
        return at_rows(self, rows, replace(steps, broken=steps.broken | (np.diff(rows) > 1)))

    def _usual_run(self, rows: Ints) -> float:
        """Return the length of the run that the median row is in, in the steps that lags count."""
        firsts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
        sizes = np.diff(firsts, append=len(rows))
        ends = rows[np.array([firsts, firsts + sizes - 1])]
        first, last = self.uneven.times[ends] if self.uneven else positions(self, ends)
        return float(np.quantile(last - first + 1, 0.5, weights=sizes, method="inverted_cdf"))


@dataclass(frozen=True)
class Groups:
    """The groups of a variable that are long enough to analyse, by their number."""

    whole: GroupedVariable
    parts: dict[int, Variable]
    shortest_run: float
    left_out: str | None  # why the others are

    @property
    def longest_lag(self) -> int:
        return max(int(self.shortest_run / _RUN_PER_LAG), 1)

    @property
    def coords(self) -> dict[str, Any]:
        return {self.whole.group_dim: self.whole.group_labels}

    def each(self, analyse: Callable[[Variable], dict[str, Array]], axis: int) -> dict[str, Array]:
        """Return the fields of all groups along a new axis, and warn of those left out."""
        if self.left_out and not self.whole.closed:
            text = f"{self.left_out}, so their results are NaN: join them to another group."
            warn(Remark("short groups", text, self.whole.member.title))
        found = {i: analyse(part) for i, part in self.parts.items()}
        example = next(iter(found.values()))
        none = {k: np.full_like(y, _WITHOUT_RESULT.get(k, np.nan)) for k, y in example.items()}
        fields = [found.get(i, none) for i in range(len(self.whole.group_labels))]
        return {name: plan.stack([own[name] for own in fields], axis) for name in example}


def grouped(variables: Sequence[Variable], by: Any) -> list[Variable]:
    """Give each row its group. All variables get the same groups, in the order of their labels."""
    labels = [labels_of_rows(by, v.member, v.time.coordinate) for v in variables]
    codes, groups = labels[0].append(labels[1:]).factorize(sort=True)
    if not len(groups):
        raise ValueError("Every label in by is missing: give the rows of each group one label.")
    each = np.split(codes, np.cumsum([len(own) for own in labels])[:-1])
    groups = groups.rename(labels[0].name)
    return [_with_groups(v, groups, own) for v, own in zip(variables, each, strict=True)]


def _with_groups(variable: Variable, groups: pd.Index, codes: Ints) -> GroupedVariable:
    member, order = variable.member, variable.time.order
    if groups.name in member.data.coords and member.data[groups.name].dims == (member.dim,):
        # The groups' dimension takes the place of that coordinate.
        data = member.data.reset_index(member.dim) if _is_level(variable, groups) else member.data
        member = replace(member, data=data.drop_vars([groups.name]))
    shape = [-1 if axis == variable.axis else 1 for axis in range(variable.values.ndim)]
    return GroupedVariable(
        **vars(replace(variable, member=member, per_sample=1.0 * codes.reshape(shape))),
        group_dim=str(groups.name),
        group_labels=as_coordinate(groups),
        group_of_row=codes if order is None else codes[order],
    )


def _is_level(variable: Variable, groups: pd.Index) -> bool:
    index = variable.member.data.indexes.get(variable.member.dim)
    return isinstance(index, pd.MultiIndex) and groups.name in index.names
