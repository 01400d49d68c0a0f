"""What a stream remembers, and its stored form.

Format 2 is a Dataset with the attributes `format_version`, `header` (JSON: the settings, the count
of samples, the clock and a description of each variable) and `checksum`. For variable i,
`history_i` (sample, series_i) ends with each series' last samples, and `carry_i` (sum, series_i)
holds the sum and count behind `H_mean`; `after_gap` (sample) marks gaps. With gaps="close",
`seen_i` (series_i) counts each series' own samples. With an alarm, `alarm_i` (memory, series_i)
holds its memory.

Format 1 lacks `seen_i`, and has no alarm. A change here needs a new version, and a migration from
these.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xhurst._types import Floats, Ints
from xhurst._version import __version__
from xhurst.labels.time.clock import Clock, Pace
from xhurst.stream._cohort import Cohort
from xhurst.stream._history import History

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Track:
    """One variable's series, flattened."""

    description: dict[str, Any]
    eps: float
    cohorts: tuple[Cohort, ...]

    def joined(self, part: Callable[[Cohort], Any], rows: int) -> Floats:
        """Put the cohorts' parts side by side, each at the end of so many rows of NaN."""
        out = np.full((rows, sum(len(cohort.series) for cohort in self.cohorts)), np.nan)
        for cohort in self.cohorts:
            own = np.atleast_2d(part(cohort))
            out[rows - len(own) :, cohort.series] = own
        return out

    @property
    def kept(self) -> int:
        return max(len(cohort.history.rows) for cohort in self.cohorts)


@dataclass(frozen=True)
class State:
    settings: dict[str, Any]
    pace: Pace | None
    seen: int = 0  # positions, which count absent samples that are bridged
    clock: Clock | None = None
    tracks: tuple[Track, ...] = ()
    breaks: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # within the history

    def to_dataset(self) -> xr.Dataset:
        header = {
            "settings": self.settings,
            "pace": self.pace and asdict(self.pace),
            "seen": self.seen,
            "clock": self.clock and asdict(self.clock),
            "tracks": [{"description": t.description, "eps": t.eps} for t in self.tracks],
        }
        out = xr.Dataset(attrs={"format_version": FORMAT_VERSION, "header": json.dumps(header)})
        kept = max((track.kept for track in self.tracks), default=0)
        for i, track in enumerate(self.tracks):
            series = f"series_{i}"
            out[f"history_{i}"] = ("sample", series), track.joined(lambda c: c.history.rows, kept)
            out[f"carry_{i}"] = ("sum", series), track.joined(lambda c: c.carry, 2)
            if self.settings["gaps"] == "close":
                out[f"seen_{i}"] = series, track.joined(lambda c: c.seen, 1).ravel()
            if rows := len(track.cohorts[0].memory):
                out[f"alarm_{i}"] = ("memory", series), track.joined(lambda c: c.memory, rows)
            after_gap = np.isin(np.arange(self.seen - kept, self.seen), self.breaks)
            out["after_gap"] = "sample", after_gap.astype(np.int8)
        return out.assign_attrs(checksum=_checksum(out), xhurst_version=__version__)

    @classmethod
    def from_dataset(cls, stored: xr.Dataset) -> "State":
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
        header = json.loads(stored.attrs["header"])
        seen, after_gap = header["seen"], np.asarray(stored.get("after_gap", []))
        tracks = tuple(
            Track(**track, cohorts=_cohorts(stored, i, seen))
            for i, track in enumerate(header["tracks"])
        )
        return cls(
            header["settings"],
            header["pace"] and Pace(**header["pace"]),
            seen,
            header["clock"] and Clock(**header["clock"]),
            tracks,
            np.flatnonzero(after_gap) + (seen - len(after_gap)),
        )


def _cohorts(stored: xr.Dataset, i: int, seen: int) -> tuple[Cohort, ...]:
    history, carry = _floats(stored[f"history_{i}"]), _floats(stored[f"carry_{i}"])
    counts = np.broadcast_to(stored.get(f"seen_{i}", seen), carry.shape[1]).astype(np.int64)
    memory = _floats(stored[f"alarm_{i}"]) if f"alarm_{i}" in stored else carry[:0]
    cohorts = []
    for count in np.unique(counts).tolist() or [seen]:
        series = np.flatnonzero(counts == count)
        own = History.of(history[max(0, len(history) - count) :, series])
        cohorts.append(
            Cohort(
                series=series,
                seen=count,
                history=own,
                carry=carry[:, series],
                memory=memory[:, series],
            )
        )
    return tuple(cohorts)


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
