"""Recognise data that was loaded in a form that would be misread, and say how to mend it.

A file reader may leave numbers as text, or give a flat table, whose series share a column.
"""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.table_parts import TableLayout
from xhurst.labels.time.stamps import holds_times
from xhurst.labels.values import strip

SAMPLE_ROWS = 200  # rows of text that tell whether it holds numbers
_MAX_SCANNED_ROWS = 20_000  # of such text, for the marks that its numbers are written with
_CURRENCIES = "$€£¥₹₩₽"
_DIGITS = r"(\d{1,3}([,.'’\s]\d{2,3})*[,.'’\s]\d{3}|\d+)([.,]\d*)?|[.,]\d+"
_NUMBER = re.compile(
    rf"[-+−(]?[{_CURRENCIES}]?\s?-?({_DIGITS})([eE][-+]?\d+)?\s?[%‰{_CURRENCIES}KMB]?\)?"
)
# A comma is the decimal mark if it follows a point or a lone zero, or no group of three follows it.
# It is also where points come twice.
_DECIMAL_COMMA = re.compile(r"\.\d+[.,]|(?<![\d,])0,|,(\d\d?|\d{4,})(?![\d,.])")
# How Python writes these marks. All others are dropped.
_MARKS = {"−": "-", "(": "-", "K": "e3", "M": "e6", "B": "e9"}

# Words in the names of columns. Some count the rows of a series, and some more only divide time.
_TIME_WORDS = {"date", "datetime", "time", "timestamp", "timestep", "t", "frame", "step", "tick"}
_TIME_WORDS |= {"year", "quarter", "month", "week", "day", "hour", "period", "iteration", "sample"}
_CALENDAR_WORDS = _TIME_WORDS | {"yr", "season", "qtr", "mon", "mo", "mm", "dd", "doy", "weekday"}
_CALENDAR_WORDS |= {"dow", "hr", "hh", "minute", "min", "second", "sec", "session", "interval"}
_MIN_REPEATED_SHARE = 1 / 20  # of the rows; fewer repeated stamps are faults within one series
_MIN_SERIES_ROWS = 8  # on average; a column with more labels than that allows holds data
_MAX_KEY_COLUMNS = 6  # that are tried, since each pair of them takes a sort of the rows


def text_notes(columns: Mapping[Hashable, Any]) -> tuple[str, ...]:
    """Return notes that name the columns of text which are left out, but look like numbers."""
    by_remedy: dict[str, list[Hashable]] = {}
    for name, values in columns.items():
        if remedy := text_remedy(values):
            by_remedy.setdefault(remedy, []).append(name)
    return tuple(
        f"The numbers in {listed(names)} are text, and left out: {remedy}."
        for remedy, names in by_remedy.items()
    )


def listed(names: Sequence[Hashable], most: int = 4) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def text_remedy(values: Any) -> str | None:
    """Say how to convert a column of text, if it is mostly numbers.

    Identifiers do not count: values with leading zeros, or fewer than three distinct values.
    """
    sample = _words(values[:: max(1, len(values) // SAMPLE_ROWS)])
    if len(_numbers(sample)) < max(3, 0.8 * len(sample)):
        return None
    # A mark that occurs in a few rows must be in the remedy too, or those rows would be lost.
    numbers = _numbers(_words(values[:: -(-len(values) // _MAX_SCANNED_ROWS)]))
    marks = set("".join(numbers)) - set("0123456789eE+-.")
    if marks <= {","} and not any(number.count(".") > 1 for number in numbers):
        other_way = "" if marks else ', or convert with pandas.to_numeric(column, errors="coerce")'
        return f"read the file with thousands=, decimal= or na_values={other_way}"
    table = {mark: _MARKS.get(mark, "") for mark in sorted({*marks, ","})}
    if any(map(_DECIMAL_COMMA.search, numbers)):
        table |= {".": "", ",": "."}
    return (
        f"they are written as {max(numbers, key=len)!r}, so convert each column with pandas."
        f'to_numeric(column.astype(str).str.translate(str.maketrans({table})), errors="coerce")'
    )


def _words(values: Any) -> set[str]:
    return {str(word).strip() for word in pd.Series(np.asarray(values, object)).dropna()}


def _numbers(words: set[str]) -> list[str]:
    return sorted(word for word in words if _NUMBER.fullmatch(word) and not re.match(r"0\d", word))


def flat_table_note(layout: TableLayout) -> str | None:
    """Say how to index a table that holds several series in each column, if it does."""
    frame, dates = layout.frame, layout.dates
    index, names = frame.index, frame.columns
    if len(frame) < 2 * _MIN_SERIES_ROWS or len(names) < 2:
        return None
    if index.nlevels > 1 or names.nlevels > 1 or not names.is_unique:
        return None
    if not dates and index.name not in names and _may_be_time(index.name, index):
        if index.is_unique or not (found := _find_series({index.name: index}, frame)):
            return None
        return found.note(
            f"index them with set_index({found.keys}, append=True)" if found.is_whole else None
        )
    times = {n: frame[n].array for n in names[dates].tolist() or filter(_is_time_word, names)}
    if not (found := _find_series(times, frame)):
        return None
    if layout.indexed:
        return found.note()
    pivot = f"pivot({found.keys}, index={found.index[0]!r}, values=...)"
    return found.note(f"give each a column with {pivot}")


def flat_array_note(data: xr.Dataset | xr.DataArray, dim: Hashable) -> str | None:
    """Do the same for the variables along a dimension, as far as they are in memory."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    along = {k: v for k, v in variables.items() if v.dims == (dim,) and k != dim and not v.chunks}
    if len(along) < 2 or (dim in variables and holds_times(variables[dim])):
        return None
    columns = {name: strip(variable.data)[0] for name, variable in along.items()}
    times = {name: values for name, values in columns.items() if _may_be_time(name, values)}
    if not (found := _find_series(times, columns)):
        return None
    return found.note(f"index them with set_index({ {dim: found.index} }).unstack({dim!r})")


@dataclass(frozen=True)
class _FlatTable:
    time: list[Hashable]  # one column, or the parts of a date
    keys: list[Hashable]  # the columns that tell the series apart
    dated: bool  # whether the time would be recognised in an index

    @property
    def is_whole(self) -> bool:
        return len(self.time) == 1

    @property
    def index(self) -> list[Hashable]:
        return [self.time[0] if self.is_whole else "date", *self.keys]

    def note(self, remedy: str | None = None) -> str:
        remedy = remedy or f"index them with set_index({self.index})"
        if not self.is_whole:
            remedy = f"join {listed(self.time)} into one column of dates, 'date', and {remedy}"
        elif not self.dated:
            remedy += f", and pass dim={self.time[0]!r}"
        keys = " and ".join(map(repr, self.keys))
        return f"The rows hold several series, told apart by {keys}, and not one: {remedy}."


def _find_series(times: Mapping[Hashable, Any], columns: Any) -> _FlatTable | None:
    """Find one or two columns of labels that explain why the stamps repeat."""
    if not times or any(pd.Index(values).is_unique for values in times.values()):
        return None
    time, stamp = _stamps(times, columns)
    repeats = len(stamp) - stamp.max() - 1
    if repeats < _MIN_REPEATED_SHARE * len(stamp):
        return None
    labels = dict(islice(_labels(columns, times), _MAX_KEY_COLUMNS))
    for keys in *combinations(labels, 1), *combinations(labels, 2):
        series = labels[keys[0]] + len(stamp) * labels[keys[-1]]
        order = np.lexsort((stamp, series))
        steps = np.diff(stamp[order])[np.diff(series[order]) == 0]
        # A series has each stamp once, but for a few rows that were stored twice. And it mostly
        # goes on at the table's next stamp, which the rows of a mere category do not.
        if np.sum(steps == 0) <= repeats / 100 and np.sum(steps == 1) > len(stamp) / 2:
            return _FlatTable(time, list(keys), time[0] in times and _holds_dates(times[time[0]]))
    return None


def _stamps(times: Mapping[Hashable, Any], columns: Any) -> tuple[list[Hashable], NDArray[Any]]:
    """Return the columns that make up the time, and the rank of each row's stamp."""
    ranks = {name: _ranks(values) for name, values in times.items()}
    finest = max(ranks, key=lambda name: ranks[name].max())
    names, stamp = [finest], ranks[finest]
    # A month beside a year, or an hour beside a date, divides its stamps further.
    for name in (name for name in columns if str(name).lower() in _CALENDAR_WORDS):
        if (finer := _ranks(stamp * len(stamp) + _ranks(columns[name]))).max() > stamp.max():
            names, stamp = [*names, name], finer
    return names, stamp


def _labels(columns: Any, times: Mapping[Hashable, Any]) -> Iterator[tuple[Hashable, NDArray[Any]]]:
    """Yield the columns that may name series. Text comes first, since it does so most plainly."""
    for name in sorted(columns, key=lambda name: columns[name].dtype.kind in "biuf"):
        if name not in times and not _is_time_word(name, _CALENDAR_WORDS):
            ranks = _ranks(columns[name])
            if 0 < ranks.max() < len(ranks) / _MIN_SERIES_ROWS:
                yield name, ranks


def _ranks(values: Any) -> NDArray[Any]:
    """Number the distinct values in their order, from 0."""
    try:
        return pd.Series(values).factorize(sort=True, use_na_sentinel=False)[0]
    except (TypeError, NotImplementedError):  # objects such as lists are no labels
        return np.zeros(len(values), np.intp)


def _may_be_time(name: Hashable, values: Any) -> bool:
    return _is_time_word(name) or (values.dtype.kind not in "biuf" and _holds_dates(values))


def _holds_dates(values: Any) -> bool:
    if values.dtype.kind in "mM":
        return True
    return holds_times(xr.Variable("row", np.asarray(pd.Series(values[:1]))))


def _is_time_word(name: Hashable, words: set[str] = _TIME_WORDS) -> bool:
    return isinstance(name, str) and not words.isdisjoint(re.split(r"[^a-z]+", name.lower()))
