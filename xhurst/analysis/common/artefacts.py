"""Findings of values that were not measured, or not as the others were."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xhurst._warnings import Remark
from xhurst.analysis.common.answers import Needs
from xhurst.analysis.common.sample import Sample
from xhurst.engine.arrays import Floats
from xhurst.estimators.methods.log import LogTerms
from xhurst.estimators.methods.ratio import OverallRatio
from xhurst.estimators.pairs import PairSums
from xhurst.estimators.terms import as_summary
from xhurst.inference import rhythms


def zeros(sample: Sample) -> Iterator[Remark]:
    """For a method that takes logarithms of single pairs, which it does not bridge."""
    increments = replace(sample.increments, bridge=False)
    pairs = OverallRatio(increments=increments, n=sample.size)
    terms = LogTerms(increments=increments, segments=pairs.segments)
    kept = as_summary(sample.sums(terms).segments).pairs.sum(axis=1)
    complete = PairSums(*sample.sums(pairs).segments).total().pairs
    if ((kept < 0.9 * complete) & (complete >= 50)).any():
        yield Remark(
            "zeros",
            "over a tenth of the pairs hold a zero increment, which has no logarithm, so H is "
            'biased: use the default method, or "multiscale".',
        )


def filled(sample: Sample) -> Iterator[Remark]:
    if not (stamps := sample.stamps) or not stamps.seconds:
        return
    hours = (stamps.ticks * (stamps.seconds / 3600)).astype(np.int64)
    if rhythms.filled(sample.values, stamps.days(), hours).any():
        yield Remark(
            "filled",
            "nights, weekends or other closed times are filled with copies, which biases H: drop "
            'those rows, or make them NaN and pass gaps="close".',
        )


def openings(sample: Sample) -> Iterator[Remark]:
    """Look for steps across nights that count, since the nights are NaN rows or closed up."""
    series, missing = sample.series, ~np.isfinite(sample.values)
    opening = np.zeros(missing.shape, bool)
    if series.close or series.increments.kind == "noise":
        opening[:, 1:] = missing[:, :-1]
    if sample.stamps and series.labeller.settings["gaps"] in ("ignore", "close"):
        pauses = np.diff(sample.stamps.ticks)
        opening[:, 1:] |= pauses > 1.5 * np.median(pauses)
    if opening.any() and rhythms.loud_openings(sample.steps(sample.values), opening).any():
        yield Remark(
            "openings",
            "the steps across nights or holes are far larger than the others, and distort H: drop "
            'the NaN rows and keep gaps="auto", which leaves those steps out. If sessions are too '
            'short for that, make them NaN, and pass the steps with kind="noise", gaps="close".',
        )


def smooth_stretches(sample: Sample, needs: Needs, H: Floats) -> Iterator[Remark]:
    """They are too quiet to move the pooled H, but count in full in a mean of logarithms."""
    run = (3 if needs.logs else 16) * sample.increments.scale
    if ((rhythms.smooth_share(sample.steps(sample.x), run) > 0.08) & (H < 1)).any():
        yield Remark(
            "smooth",
            "parts of the series are smooth curves, as dry spells are in anomalies, or "
            "interpolated holes, and this method counts them in full: make them NaN, sum rain by "
            'month first, or use overall(method="auto").',
        )
