"""Warn of data that does not suit the call. Values are looked at only in memory."""

from collections.abc import Iterator, Sequence

import numpy as np

from xhurst._warnings import Remark, warn
from xhurst.analysis.common.answers import Answer
from xhurst.analysis.common.findings import ORDER, Examination, place
from xhurst.analysis.common.losses import between_gaps, lost_results
from xhurst.analysis.common.sample import WHOLE, Sample
from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import is_lazy

_NAMED = 3


def give_advice(prepared: Sequence[Series], answers: Sequence[Answer]) -> None:
    """Warn of each kind of finding once, with the variables that show it."""
    for series in prepared:
        for note in (*series.member.notes, *series.time.notes):
            warn(note)
    for finding in gather(prepared, answers):
        warn(finding)


def gather(prepared: Sequence[Series], answers: Sequence[Answer], looks: int = 1) -> list[Remark]:
    """Return the findings. The chance of a false one is shared among `looks`."""
    with np.errstate(all="ignore"):
        samples = [
            None if is_lazy(s.values) or not s.values.size else Sample.of(s) for s in prepared
        ]
        tested = looks * sum(len(sample.which) for sample in samples if sample)
        found: dict[str, tuple[str, list[str]]] = {}
        for series, answer, sample in zip(prepared, answers, samples, strict=True):
            for key, text, _ in _findings(series, answer, sample, tested):
                found.setdefault(key, (text, []))[1].append(series.member.title)
    listed = sorted(found.items(), key=lambda item: ORDER.index(item[0]))
    return [Remark(key, text, _named(titles)) for key, (text, titles) in listed]


def _named(titles: list[str]) -> str:
    if len(titles) > _NAMED + 1:
        return f"{', '.join(titles[:_NAMED])} and {len(titles) - _NAMED} more"
    return ", ".join(titles)


def _findings(series: Series, answer: Answer, sample: Sample | None, tested: int) -> list[Remark]:
    found = list(between_gaps(series, answer.needs))
    if sample is None:
        return found
    if sample.size >= 4 * series.increments.scale + 4:
        own = Examination(sample, answer.needs, tested).findings()
        found += [finding for finding in own if not (found and finding.key == "sparse")]
    lazy = any(map(is_lazy, answer.fields.values()))
    if (
        answer.fields
        and not lazy
        and not {"gaps", "sparse", "filled"} & {finding.key for finding in found}
    ):
        found += lost_results(series, answer)
    return [*found, *_out_of_range(series, sample)]


def _out_of_range(series: Series, sample: Sample) -> Iterator[Remark]:
    values = series.values
    prices = values if values.size <= WHOLE else sample.values
    if series.increments.kind == "price" and np.fmin.reduce(prices, axis=None, initial=1) <= 0:
        yield Remark(
            "not positive", 'the series hold values ≤ 0, which count as missing with kind="price".'
        )
    if series.valid_range is None:
        return
    low, high = series.valid_range
    # Anomalies keep the attribute too, and are outside it as a rule.
    outside = (values < low) | (values > high)
    if 0 < np.count_nonzero(outside) < 0.3 * np.count_nonzero(np.isfinite(values)):
        which, row = divmod(
            int(np.moveaxis(outside, series.axis, -1).argmax()), values.shape[series.axis]
        )
        value = np.moveaxis(values, series.axis, -1).flat[which * values.shape[series.axis] + row]
        yield Remark(
            "range",
            f"{value:g} {place(series, which, series.position_of(row))} is outside the valid "
            f"range, {low:g} to {high:g}, and counts all the same: mask such values with where, "
            "since despike finds only those that stand out.",
        )
