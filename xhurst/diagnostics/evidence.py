"""What the rules judge a variable by: scores of a sample of its series, and when those count."""

from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import Any

import numpy as np
import scipy

from xhurst._types import Bools, Floats
from xhurst.diagnostics.bends import MIN_EFFECT, MIN_Z_SCORE
from xhurst.diagnostics.patterns import cycle_pvalues
from xhurst.diagnostics.sample import Sample, Subject
from xhurst.diagnostics.scores import Checks, Scores
from xhurst.labels.time.stamps import DAY

Finding = Mapping[str, Any] | bool  # the values for a rule's text, or just whether it applies


class Evidence:
    """One variable, among so many series in all that are `tested` for one warning."""

    def __init__(self, subject: Subject, sample: Sample | None, tested: int) -> None:
        self.subject, self.assumptions, self._tested = subject, subject.assumptions, tested
        self._sample, self._known = sample, dict[object, Any]()

    def once(self, function: Callable[[Subject], Any]) -> Any:
        """Return something about the subject that several rules ask for."""
        if function not in self._known:
            self._known[function] = function(self.subject)
        return self._known[function]

    @property
    def has_sample(self) -> bool:
        """Lazy data has none, since looking at it would compute it. Uneven samples do not count."""
        if self.subject.increments.outline:
            return False
        return (
            self._sample is not None and self._sample.size >= 4 * self.subject.increments.scale + 4
        )

    @property
    def sample(self) -> Sample:
        assert self._sample is not None
        return self._sample

    @cached_property
    def checks(self) -> Checks:
        sample = self.sample
        return Checks(sample.increments, sample.size, self.assumptions, max(sample.size // 16, 1))

    @cached_property
    def scores(self) -> Scores:
        return self.scores_of(self.checks)

    def scores_of(self, checks: Checks) -> Scores:
        pairs, lag_sums = self.sample.summarise(checks.pairs, checks.longer_lags)
        return checks.scores(pairs, lag_sums)

    def in_most(self, condition: Bools) -> bool:
        """Tell whether something holds for most of the series that have an H."""
        judged = np.isfinite(self.scores.H)
        return bool(2 * np.count_nonzero(condition & judged) > np.count_nonzero(judged))

    def clearest(self, z: Floats) -> int | None:
        """Return the series with the highest score, if that one or most of them are significant."""
        threshold = -scipy.special.ndtri(self._chance) + (self._tested > 1)
        significant = (z > threshold).any() or (self._can_vote and self.in_most(z > MIN_Z_SCORE))
        return int(np.argmax(z)) if significant else None

    @cached_property
    def cycle(self) -> str | None:
        """The period of a cycle that distorts H: "yearly", "daily" or None."""
        sample = self.sample
        if not (stamps := sample.stamps) or not stamps.seconds:
            return None
        record = (float(stamps.ticks[-1]) - float(stamps.ticks[0])) * stamps.seconds
        record *= 1 + 1 / sample.size
        # Labels that are not plain dates may have a calendar with another length of the year.
        plain = getattr(self.subject.time.coordinate, "dtype", np.dtype("M8")).kind == "M"
        for days in [365.2425, 1] if plain else [365.2425, 365, 360, 1]:
            if not 1.99 * days * DAY <= record <= days * DAY * sample.size / 4:
                continue
            phase = (stamps.ticks - stamps.ticks[0].astype(float)) * (stamps.seconds / (days * DAY))
            p = cycle_pvalues(sample.steps(sample.values), phase, self.scores.far_H)
            if (p < self._chance).any() or (self._can_vote and self.in_most(p < 0.002)):
                return "daily" if days == 1 else "yearly"
        return None

    @cached_property
    def bent(self) -> int | None:
        """The series whose H depends on the scale most clearly, if any does."""
        scores = self.scores
        z = np.where(scores.other_kind, np.inf, scores.scale_dependent)
        z = np.where(scores.far_lag > self.subject.increments.scale, z, 0)
        if self.subject.auto_scale:
            z = z * (abs(scores.far_H - scores.H) > 2 * MIN_EFFECT)
        return self.clearest(z)

    @property
    def humped(self) -> bool:
        """Whether that series' H rises and falls again, and no known cycle explains it."""
        return self.bent is not None and bool(self.scores.peak_lag[self.bent]) and not self.cycle

    @property
    def _chance(self) -> float:
        """Of a false finding in one series, so that it does not grow with their number."""
        return float(scipy.special.ndtr(-MIN_Z_SCORE)) / self._tested

    @property
    def _can_vote(self) -> bool:
        """Among many variables of one series each, "most of its series" would be no evidence."""
        return len(self.sample.which) >= min(3, self._tested)


def on_sample(test: Callable[[Evidence], Finding]) -> Callable[[Evidence], Finding]:
    """Mark a test that applies only where there is a sample to judge by."""

    @wraps(test)
    def guarded(evidence: Evidence) -> Finding:
        return evidence.has_sample and test(evidence)

    return guarded
