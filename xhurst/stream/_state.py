"""What a stream remembers, and its stored form.

Format 3 is a Dataset with the attributes `format_version`, `header` and `checksum`. The header is
JSON: the settings, the count of samples, the age of each cohort, and the forms and labels of the
roster. Each array has a column for each series:

    key         its name and labels, as places in the header's list; −1 beyond the last
    cohort      the place of its age in the header
    last_seen   the stream's count when it was last in a block
    history     ends with its last samples
    carry, and alarm, learning and fit where they apply: the memories of the estimators

Format 2 has `history_i`, `carry_i` and `alarm_i` for each variable i, and with gaps="close" the
count of each series' own samples, `seen_i`. All share the header's clock, and the gaps in
`after_gap`. It has only a digest of the labels. Format 1 lacks `seen_i`, and has no alarm.

A change here needs a new version, and a migration from these.
"""

import hashlib
import itertools
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xhurst._types import Floats, Ints
from xhurst._version import __version__
from xhurst.labels.blocks import Description, Key, Roster
from xhurst.labels.time.clock import Clock, Pace
from xhurst.stream._cohort import Age, Cohort, Estimators, histories, memories, merged
from xhurst.stream._live import History

FORMAT_VERSION = 3
_MEMORIES = "carry", "alarm", "learning", "fit"


@dataclass(frozen=True)
class Track:
    """One variable of the last block, as the checks on the data see it."""

    description: Description
    places: Ints  # of its series in the roster
    cohorts: tuple[Cohort, ...]  # all of the stream's
    kept: int  # how many of the last samples bear on the window

    def joined(self, part: Callable[[Cohort], Floats], rows: int) -> Floats:
        """Put the last rows of the cohorts' parts side by side. Short ones begin with NaN."""
        out = np.full((rows, sum(len(cohort.series) for cohort in self.cohorts)), np.nan)
        for cohort in self.cohorts:
            own = part(cohort)[-rows:]
            out[rows - len(own) :, cohort.series] = own
        return out[:, self.places]


@dataclass(frozen=True)
class State:
    settings: dict[str, Any]
    pace: Pace | None
    seen: int = 0  # positions, which count absent samples that are bridged
    roster: Roster = field(default_factory=Roster)
    cohorts: tuple[Cohort, ...] = ()
    # For each series in the roster: what `seen` was when it was last in a block.
    last_seen: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    @cached_property
    def oldest(self) -> Age:
        return max((cohort.age for cohort in self.cohorts), key=lambda age: age.seen, default=Age())

    @cached_property
    def latest_clock(self) -> Clock | None:
        clocks = {cohort.age.clock for cohort in self.cohorts if cohort.age.clock}
        return max(clocks, key=lambda clock: Fraction(clock.last or 0), default=None)

    @property
    def breaks(self) -> Ints:
        return np.array(self.oldest.breaks, np.int64)

    @property
    def tracks(self) -> list[Track]:
        kept = min(self.oldest.seen, Estimators.of(self.settings).window_reach)
        return [Track(*seating, self.cohorts, kept) for seating in self.roster.last]

    def without_the_long_absent(self) -> "State":
        """Drop the series that have been absent for longer than the stream remembers."""
        if (kept := self.seen - self.last_seen <= Estimators.of(self.settings).reach).all():
            return self
        place, cohorts = kept.cumsum() - 1, []
        for cohort in self.cohorts:
            for part in cohort.split(kept[cohort.series]):
                if kept[part.series[0]]:
                    cohorts.append(replace(part, series=place[part.series]))
        roster, last_seen = self.roster.only(kept), self.last_seen[kept]
        return replace(self, roster=roster, cohorts=tuple(cohorts), last_seen=last_seen)

    def to_dataset(self) -> xr.Dataset:
        labels, keys = _encoded(self.roster.keys)
        header = {
            "settings": self.settings,
            "pace": self.pace and asdict(self.pace),
            "seen": self.seen,
            "ages": [_age_as_json(cohort.age) for cohort in self.cohorts],
            "labels": labels,
            "forms": self.roster.forms,
            "unread": self.roster.unread,
        }
        out = xr.Dataset(attrs={"format_version": FORMAT_VERSION, "header": json.dumps(header)})
        if self.cohorts:
            number = np.empty(len(self.last_seen), np.int32)
            for i, cohort in enumerate(self.cohorts):
                number[cohort.series] = i
            # Classic netCDF has no integers that are long enough for a count of samples.
            out["cohort"], out["last_seen"] = ("series", number), ("series", 1.0 * self.last_seen)
            out["history"] = ("sample", "series"), histories(self.cohorts)
            for name, memory in memories(self.cohorts).items():
                out[name] = (f"{name}_row", "series"), memory
        if self.roster.keys:
            out["key"] = ("level", "series"), keys
        return out.assign_attrs(checksum=_checksum(out), xhurst_version=__version__)

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> "State":
        stored = _checked(stored)
        header = json.loads(stored.attrs["header"])
        state = cls(header["settings"], header["pace"] and Pace(**header["pace"]), header["seen"])
        if stored.attrs["format_version"] < 3:
            return _with_old_series(state, stored, header)
        keys = _decoded(header["labels"], stored["key"].values) if "key" in stored else ()
        state = replace(state, roster=Roster(keys, header["forms"], tuple(header["unread"])))
        if not header["ages"]:
            return state
        ages = list(map(_age_from_json, header["ages"]))
        cohorts = _cohorts(stored, "", ages, stored["cohort"].values)
        return replace(
            state, cohorts=merged(cohorts), last_seen=stored["last_seen"].values.astype(np.int64)
        )


def _cohorts(
    stored: xr.Dataset, suffix: str, ages: list[Age], age_of: Ints, first: int = 0
) -> list[Cohort]:
    """Read some series, which begin at the place `first` in the roster."""
    history, cohorts = _floats(stored[f"history{suffix}"]), []
    memory = {name: _floats(stored[name + suffix]) for name in _MEMORIES if name + suffix in stored}
    for i, age in enumerate(ages):
        own = np.flatnonzero(age_of == i)
        cohorts.append(
            Cohort(
                series=first + own,
                age=age,
                history=History.of(history[max(0, len(history) - age.seen) :, own]),
                memory={name: y[:, own] for name, y in memory.items()},
            )
        )
    return cohorts


def _with_old_series(state: State, stored: xr.Dataset, header: dict[str, Any]) -> State:
    """Read the series of the formats 1 and 2."""
    after_gap = np.asarray(stored.get("after_gap", []))
    breaks = tuple((np.flatnonzero(after_gap) + state.seen - len(after_gap)).tolist())
    clock, series, cohorts = header["clock"] and Clock(**header["clock"]), 0, []
    for i, track in enumerate(header["tracks"]):
        size = stored[f"carry_{i}"].shape[1]
        seen = np.broadcast_to(stored.get(f"seen_{i}", state.seen), size).astype(np.int64)
        counts, age_of = np.unique(seen, return_inverse=True)
        ages = [Age(count, clock, breaks, track["eps"]) for count in counts.tolist()]
        cohorts += _cohorts(stored, f"_{i}", ages, age_of, series)
        series += size
    roster = Roster(unread=tuple(track["description"] for track in header["tracks"]))
    last_seen = np.full(series, state.seen, np.int64)
    return replace(state, roster=roster, cohorts=merged(cohorts), last_seen=last_seen)


def _age_as_json(age: Age) -> dict[str, Any]:
    return age._asdict() | {"clock": age.clock and asdict(age.clock)}


def _age_from_json(age: dict[str, Any]) -> Age:
    clock = age["clock"] and Clock(**age["clock"])
    return Age(age["seen"], clock, tuple(age["breaks"]), age["eps"])


def _encoded(keys: tuple[Key, ...]) -> tuple[list[str], Ints]:
    """Return the distinct labels, and the keys as places among them, so that a grid stays small."""
    labels = list(dict.fromkeys(itertools.chain(*keys)))
    place = {None: -1} | {label: i for i, label in enumerate(labels)}
    levels = [[place[label] for label in level] for level in itertools.zip_longest(*keys)]
    return labels, np.array(levels, np.int32)


def _decoded(labels: list[str], keys: Ints) -> tuple[Key, ...]:
    return tuple(tuple(labels[i] for i in key if i >= 0) for key in keys.T.astype(int).tolist())


def _checked(stored: xr.Dataset) -> xr.Dataset:
    """Return a state in memory, unless it is damaged or too new."""
    if not isinstance(stored, xr.Dataset):
        raise TypeError(f"A state is a Dataset, not {type(stored).__name__}: open it first.")
    version = stored.attrs.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise ValueError(
            "This is not a stream's state, or it is damaged: it has no format_version."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This state has format version {version}, newer than the {FORMAT_VERSION} that "
            f"xhurst {__version__} reads: upgrade xhurst."
        )
    try:
        stored = stored.compute()
        intact = _checksum(stored) == stored.attrs["checksum"]
    except (KeyError, OSError, RuntimeError, TypeError, ValueError):
        intact = False
    if not intact:
        raise ValueError(
            "This state is damaged: it does not match its checksum. Use an earlier copy, and "
            "save states unchanged, without packing or lossy compression."
        )
    return stored


def _floats(variable: xr.DataArray) -> Floats:
    return np.array(variable.values, np.float64, order="C")


def _checksum(stored: xr.Dataset) -> str:
    digest = hashlib.sha256(str(stored.attrs["header"]).encode())
    for name in sorted(map(str, stored.data_vars)):
        values = _floats(stored[name])
        digest.update(f"{name}{values.shape}".encode())
        # Files need not keep the bits of a NaN.
        digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
    return digest.hexdigest()
