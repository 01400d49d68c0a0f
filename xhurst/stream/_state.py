"""What a stream remembers, and its stored form.

Format 1 is a Dataset with the attributes `format_version`, `header` (JSON: the settings, the count
of samples, the clock and a description of each variable) and `checksum`. For variable i,
`history_i` (sample, series_i) holds the last samples and `carry_i` (sum, series_i) the sum and
count behind `H_mean`; `after_gap` (sample) marks gaps. A change here needs a new version, and a
migration from this one.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xhurst._version import __version__
from xhurst.engine.arrays import Bools, Floats
from xhurst.labels.time.clock import Clock, Pace

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Track:
    """One variable's series, flattened."""

    description: dict[str, Any]
    eps: float
    history: Floats
    carry: Floats


@dataclass(frozen=True)
class State:
    settings: dict[str, Any]
    pace: Pace | None
    seen: int = 0
    clock: Clock | None = None
    tracks: tuple[Track, ...] = ()
    after_gap: Bools = field(default_factory=lambda: np.zeros(0, bool))

    def to_dataset(self) -> xr.Dataset:
        header = {
            "settings": self.settings,
            "pace": self.pace and asdict(self.pace),
            "seen": self.seen,
            "clock": self.clock and asdict(self.clock),
            "tracks": [{"description": t.description, "eps": t.eps} for t in self.tracks],
        }
        out = xr.Dataset(attrs={"format_version": FORMAT_VERSION, "header": json.dumps(header)})
        for i, track in enumerate(self.tracks):
            out[f"history_{i}"] = ("sample", f"series_{i}"), track.history.copy()
            out[f"carry_{i}"] = ("sum", f"series_{i}"), track.carry.copy()
            out["after_gap"] = "sample", self.after_gap.astype(np.int8)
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
        tracks = tuple(
            Track(
                **track,
                history=_floats(stored[f"history_{i}"]),
                carry=_floats(stored[f"carry_{i}"]),
            )
            for i, track in enumerate(header["tracks"])
        )
        return cls(
            header["settings"],
            header["pace"] and Pace(**header["pace"]),
            header["seen"],
            header["clock"] and Clock(**header["clock"]),
            tracks,
            stored["after_gap"].values > 0 if tracks else np.zeros(0, bool),
        )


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
