"""Tests for values that were not measured, or not in the same way as the others."""

from typing import Any, NamedTuple

import numpy as np

from xhurst import kernels
from xhurst.cleaning.fill_codes import FillCodes
from xhurst.cleaning.spikes import DEFAULT_THRESHOLD, HALO, Spikes
from xhurst.diagnostics import patterns
from xhurst.diagnostics.evidence import Evidence, Finding, on_sample
from xhurst.diagnostics.sample import MAX_WHOLE, Sample
from xhurst.estimators.cells import pairs_by_segment, segments_of_pairs
from xhurst.estimators.increments import Pairs
from xhurst.estimators.log import LogSegments

_TURNS = {"360": 360.0, "2 * np.pi": 2 * np.pi, "180": 180.0, "np.pi": np.pi}


class _LoudSample(NamedTuple):
    text: dict[str, Any]  # the values for a rule's text
    removable: bool  # by `despike`


def prices_not_positive(e: Evidence) -> Finding:
    if e.subject.increments.kind != "price" or not e.subject.in_memory:
        return False
    prices = e.subject.values if e.subject.values.size <= MAX_WHOLE else e.sample.values
    return bool(np.fmin.reduce(prices, axis=None, initial=1) <= 0)


def outside_valid_range(e: Evidence) -> Finding:
    subject = e.subject
    if subject.valid_range is None or not subject.in_memory:
        return False
    (low, high), values = subject.valid_range, np.moveaxis(subject.values, subject.axis, -1)
    outside = (values < low) | (values > high)
    # Anomalies keep the attribute too, and as a rule most of them are outside it.
    if not 0 < np.count_nonzero(outside) < 0.3 * np.count_nonzero(np.isfinite(values)):
        return False
    which, row = divmod(first := int(outside.argmax()), values.shape[-1])
    where = subject.place(which, subject.position_of(row))
    return {"value": values.flat[first], "where": where, "low": low, "high": high}


@on_sample
def wrapped_angles(e: Evidence) -> Finding:
    for period, turn in _TURNS.items():
        if patterns.wraps_around(e.sample.x, turn).any():
            return {"period": period}
    return False


@on_sample
def outliers(e: Evidence) -> Finding:
    loud = _loud_sample(e)
    return loud is not None and loud.removable and loud.text


@on_sample
def burst(e: Evidence) -> Finding:
    """`despike` keeps a stretch such as a crash, which has little pull on logs or on segments."""
    if e.assumptions.logs or e.assumptions.whole_segments:
        return False
    loud = _loud_sample(e)
    return loud is not None and not loud.removable and loud.text


def _loud_sample(e: Evidence) -> _LoudSample | None:
    """Return the first of the few samples that decide H, if there are such."""
    dominance, sample = e.scores.dominance, e.sample
    if (i := e.clearest(dominance.z * dominance.by_outliers)) is None:
        return None
    edges, steps = e.checks.segments.edges(), sample.steps(sample.x[i, None])[0]
    start = max(edges[dominance.loudest[i]] - 2 * sample.increments.scale, 0)
    sizes = abs(steps[start : edges[dominance.loudest[i] + 1]] - np.nanmedian(steps))
    # Take the first of the large steps, since the way back from a spike is as large.
    row = start + int(np.argmax(sizes >= 0.6 * np.nanmax(sizes, initial=0)))
    values, kind = sample.values[i], sample.increments.kind
    row = np.flatnonzero(np.isfinite(values))[row] if e.subject.close else row
    skewed = np.nanmin(values) > 0 and np.nanmean(values) > 1.5 * np.nanmedian(values)
    text = {
        "value": values[row],
        "where": e.subject.place(sample.which[i], sample.start + row),
        "logarithm": "analyse the logarithm of such skewed values, or "
        * bool(skewed and kind != "price"),
        "kind": kind,
    }
    return _LoudSample(text, _despike_removes(sample, i, row))


def _despike_removes(sample: Sample, series: int, row: int) -> bool:
    """Tell whether `despike` would take out the sample at a row, or the step that leads to it."""
    kind, values = sample.increments.kind, sample.values[series, None]
    codes, start = FillCodes(kind, DEFAULT_THRESHOLD), max(row - HALO, 0)
    masked = codes.apply(values, None, codes.finish(codes.summarise(values, None)))
    spikes = Spikes(kind, DEFAULT_THRESHOLD, sample.subject.time.size, sample.subject.time.breaks)
    with kernels.enabled(False):  # so short a stretch is not worth compiling for
        bad, jumps = spikes.find(masked[:, start : row + HALO], sample.start + start)
    bad |= (np.isnan(masked) & np.isfinite(values))[:, start : row + HALO]
    near = np.s_[0, max(row - start - 1, 0) : row - start + 1]
    return bool(bad[near].any() or jumps[near].any())


@on_sample
def filled_with_copies(e: Evidence) -> Finding:
    if not (stamps := e.sample.stamps) or not stamps.seconds:
        return False
    hours = (stamps.ticks * (stamps.seconds / 3600)).astype(np.int64)
    return bool(patterns.repeats_at_fixed_times(e.sample.values, stamps.days(), hours).any())


@on_sample
def large_opening_steps(e: Evidence) -> Finding:
    """Steps across nights count where the nights are NaN rows of noise, or are closed up."""
    subject, sample = e.subject, e.sample
    opening = np.zeros(sample.values.shape, bool)
    if subject.close or subject.increments.kind == "noise":
        opening[:, 1:] = ~np.isfinite(sample.values[:, :-1])
    if sample.stamps and subject.gaps in ("ignore", "close"):
        pauses = np.diff(sample.stamps.ticks)
        opening[:, 1:] |= pauses > 1.5 * np.median(pauses)
    return bool(
        opening.any() and patterns.loud_openings(sample.steps(sample.values), opening).any()
    )


@on_sample
def many_zeros(e: Evidence) -> Finding:
    if not e.assumptions.logs:
        return False
    increments = e.sample.increments.unbridged()
    segments = segments_of_pairs(increments, e.sample.size)
    logs = LogSegments(increments=increments, segments=segments)
    (_, kept), pairs = e.sample.summarise(logs.means(2), pairs_by_segment(increments, segments))
    valid = Pairs(*pairs).total().count
    return bool(((kept.sum(axis=1) < 0.9 * valid) & (valid >= 50)).any())


@on_sample
def smooth_stretches(e: Evidence) -> Finding:
    """They are too quiet to move a pooled H, but count in full in a mean of logarithms."""
    if not (e.assumptions.logs or e.assumptions.whole_segments):
        return False
    run = (3 if e.assumptions.logs else 16) * e.sample.increments.scale
    share = patterns.smooth_share(e.sample.steps(e.sample.x), run)
    return bool(((share > 0.08) & (e.scores.H < 1)).any())
