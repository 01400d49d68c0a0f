"""What a sample of the data shows that would mislead, each with its cause and its remedy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from xhurst._warnings import Remark
from xhurst.analysis.common import artefacts
from xhurst.analysis.common.answers import Needs
from xhurst.analysis.common.sample import Sample
from xhurst.analysis.common.series import Series
from xhurst.engine.arrays import Bools, Floats
from xhurst.estimators.increments import Allows
from xhurst.estimators.over_lags import FitOfVariogram
from xhurst.estimators.pairs import PairSums
from xhurst.inference import rhythms
from xhurst.inference.bends import MATTERS, SURE
from xhurst.inference.checks import NEAR_ZERO, Checks, Scores
from xhurst.labels.time.axis import readable
from xhurst.labels.time.stamps import DAY

# With pairs at under this share of the samples, the default `min_periods` makes most results NaN.
SPARSE = 0.25
_CYCLES = [*(("yearly", year * DAY) for year in (365.2425, 365, 360)), ("daily", DAY)]
CLOSE = 'pass gaps="close" if they are empty by design, such as weekends, or else gaps="bridge"'


# A warning lists remarks in this order of their keys: first what would cause the others.
ORDER = ["gaps", "sparse", "empty", "not positive", "range", "outlier", "filled", "openings"]
ORDER += ["zeros", "smooth", "cycle", "kind", "hump", "scale", "loud", "no range", "clipped"]


class Examination:
    """A sample, among so many series in all that are `tested` for one warning."""

    def __init__(self, sample: Sample, needs: Needs, tested: int) -> None:
        self._sample, self._needs = sample, needs
        self._checks = Checks(
            increments=sample.increments,
            n=sample.size,
            max_scale=max(sample.size // 16, 1),
            any_loud=needs.pools_squares,
            window=needs.window,
        )
        sums = sample.sums(self._checks)
        self._whole, self._scores = PairSums(*sums.segments).total(), self._checks.scores(sums)
        self._judged = np.isfinite(self._scores.H)
        # So that the chance of a false warning does not grow with the number of series.
        self._chance = scipy.special.ndtr(-SURE) / tested
        self._sure = -scipy.special.ndtri(self._chance) + (tested > 1)
        # Among many variables of one series each, "most of its series" would be no evidence.
        self._votes = len(sample.which) >= min(3, tested)

    def findings(self) -> Iterator[Remark]:
        yield from self._sparse()
        sample, needs = self._sample, self._needs
        if needs.logs:
            yield from artefacts.zeros(sample)
        if needs.logs or needs.in_segments:
            yield from artefacts.smooth_stretches(sample, needs, self._scores.H)
        # Each of these would be taken for the ones after it.
        causes = [*artefacts.filled(sample), *artefacts.openings(sample)] or [*self._outliers()]
        yield from causes
        if not causes:
            yield from (cycles := list(self._cycles()))
            yield from self._kind_or_scale(seasonal=bool(cycles))

    def _most(self, condition: Bools) -> bool:
        return bool(2 * np.count_nonzero(condition & self._judged) > np.count_nonzero(self._judged))

    def _clearest(self, score: Floats) -> int | None:
        """Return the series with the highest score, if that or most of the scores are sure."""
        sure = (score > self._sure).any() or (self._votes and self._most(score > SURE))
        return int(np.argmax(score)) if sure else None

    def _sparse(self) -> Iterator[Remark]:
        first = self._sample.increments.first
        # Even without a gap, the first samples of a series end no pair.
        possible = np.isfinite(self._sample.x).sum(axis=1) - first
        if ((possible >= 100) & (self._whole.pairs + self._whole.flats < SPARSE * possible)).any():
            yield Remark(
                "sparse",
                f"NaN rows leave few pairs of increments, which span {first + 1} samples, so "
                f"results are NaN or vague: {CLOSE}.",
            )

    def _outliers(self) -> Iterator[Remark]:
        loud, sample = self._scores.dominated, self._sample
        if (i := self._clearest(loud.score * loud.by_outliers)) is None:
            return
        edges, steps = self._checks.segments.edges(), sample.steps(sample.x[i, None])[0]
        start = max(edges[loud.loudest[i]] - 2 * sample.increments.scale, 0)
        near = abs(steps[start : edges[loud.loudest[i] + 1]] - np.nanmedian(steps))
        # The first of the large steps, since the way back from a spike is as large.
        row = start + int(np.argmax(near >= 0.6 * np.nanmax(near, initial=0)))
        row = np.flatnonzero(np.isfinite(sample.values[i]))[row] if sample.series.close else row
        values = sample.values[i]
        skewed = np.nanmin(values) > 0 and np.nanmean(values) > 1.5 * np.nanmedian(values)
        remedy = f'remove spikes and jumps with despike(kind="{sample.increments.kind}")'
        if skewed and sample.increments.kind != "price":
            remedy = f"analyse the logarithm of such skewed values, or {remedy}"
        where = place(sample.series, sample.which[i], sample.start + row)
        yield Remark(
            "outlier", f"a few samples decide H, as does {values[row]:g} {where}: {remedy}."
        )

    def _cycles(self) -> Iterator[Remark]:
        sample = self._sample
        if not (stamps := sample.stamps) or not stamps.seconds:
            return
        record = (float(stamps.ticks[-1]) - float(stamps.ticks[0])) * stamps.seconds
        record *= 1 + 1 / sample.size
        # Where the labels are not plain dates, their calendar may have another year.
        plain = getattr(sample.series.time.coordinate, "dtype", np.dtype("M8")).kind == "M"
        for name, length in _CYCLES[:: 3 if plain else 1]:
            if not 1.99 * length <= record <= length * sample.size / 4:
                continue
            phase = (stamps.ticks - stamps.ticks[0].astype(float)) * (stamps.seconds / length)
            p = rhythms.cycle_pvalues(sample.steps(sample.values), phase, self._scores.far_H)
            if (p < self._chance).any() or (self._votes and self._most(p < 0.002)):
                yield Remark("cycle", f"a {name} cycle distorts H: take it out with anomalies().")
                return

    def _kind_or_scale(self, seasonal: bool) -> Iterator[Remark]:
        scores, needs, increments = self._scores, self._needs, self._sample.increments
        noise = increments.kind == "noise"
        # A cycle makes the long lags read over 1.
        if self._most(scores.other_kind) and not (seasonal and noise):
            yield Remark("kind", _SMOOTH if noise else _ROUGH.format("is near 0"))
            return
        if seasonal and needs.tolerates:
            return
        if not seasonal and (needs.tolerates or self._sample.series.chosen) and self._falls():
            yield Remark("kind", _ROUGH.format("falls to 0 at long lags"))
            return
        falls = not noise and not seasonal and self._most(scores.far_H < NEAR_ZERO)
        moved = np.where(scores.other_kind, np.inf, scores.scale_dependent)
        moved = np.where(scores.far_lag > increments.scale, moved, 0)
        if self._sample.series.chosen:
            moved = moved * (abs(scores.far_H - scores.H) > 2 * MATTERS)
        i = self._clearest(moved)
        if i is not None and scores.peak_lag[i] and not seasonal:
            # A slope spans three octaves.
            longest = int(8 * scores.peak_lag[i])
            if not needs.fit or longest < needs.fit.longest_lag:
                yield Remark("hump", _HUMP.format(scores.far_lag[i], longest))
        elif i is not None and not needs.tolerates:
            yield _depends(scores, i, increments.scale, falls, seasonal)
        elif self._clearest(scores.dominated.score) is not None:
            yield Remark("loud", _LOUD)
        elif needs.fit is not None and self._most(self._unfit(needs.fit)):
            yield Remark("no range", _NO_RANGE)
        elif needs.clip and not seasonal:
            H = scores.far_H if needs.tolerates > Allows.NOTHING else scores.H
            error = 0.1 if needs.tolerates > Allows.NOTHING else scores.stderr
            if self._most(abs(H - 0.5) > 0.5 + 2 * error):
                yield Remark("clipped", _CLIPPED)

    def _falls(self) -> bool:
        """Tell whether H falls to 0 from the shortest lag, which a chosen scale would hide."""
        scores, sample = self._scores, self._sample
        if sample.series.chosen and sample.increments.scale > 1 and self._most(scores.H < 0.15):
            finest = replace(self._checks, increments=replace(sample.increments, scale=1))
            scores = finest.scores(sample.sums(finest))
        level = self._most(scores.far_H < NEAR_ZERO)
        return level and self._clearest(scores.scale_dependent * scores.falls) is not None

    def _unfit(self, fit: FitOfVariogram) -> Bools:
        sample = self._sample
        fit = replace(fit, increments=sample.increments, n=sample.size)
        fitted, _ = fit.fitted(sample.sums(fit))
        return fitted.pvalue < 1e-3


def place(series: Series, which: int, position: int) -> str:
    """Say where a position of the series at a flat index is."""
    (label,) = readable(series.time.labels(np.array([position])))
    sizes = {d: size for d, size in series.member.data.sizes.items() if d != series.member.dim}
    index = np.unravel_index(which, tuple(sizes.values())) if sizes else ()
    others = [f"{d}={series.member.data[d].values[j]}" for d, j in zip(sizes, index, strict=True)]
    return f"at {label}" + (f" ({', '.join(others)})" if others else "")


def _depends(scores: Scores, i: int, k: int, falls: bool, seasonal: bool) -> Remark:
    values = f"{scores.H[i]:.2f} at lag {k}, {scores.far_H[i]:.2f} from lag {scores.far_lag[i]:.0f}"
    if abs(scores.far_H[i] - scores.H[i]) < MATTERS:
        values = f"between the lags {k} and {scores.far_lag[i]:.0f}"
    if falls and scores.H[i] > scores.far_H[i]:
        return Remark("kind", _FALLS.format(values))
    return Remark("scale", _SEASONAL if seasonal else _DEPENDS.format(values))


_DEPENDS = (
    "H depends on the scale ({}), as with noise, averaging or short memory: "
    'overall(method="auto") allows for that, and so does scale="auto" in the other analyses.'
)
_SEASONAL = 'H also depends on the scale: on the anomalies, pass method="auto" or scale="auto".'
_FALLS = (
    'H falls to 0 with the scale ({}), as for steps or anomalies: pass kind="noise", with '
    'method="auto" or scale="auto".'
)
_ROUGH = 'the series read as noise (H {}): for returns, anomalies or steps, pass kind="noise".'
_SMOOTH = (
    'the series read as far smoother than noise (H > 1): for levels, pass kind="path" or '
    'kind="price".'
)
_HUMP = (
    "H rises with the scale and has fallen again by lag {:.0f}, as with a cycle or with levels "
    'that are bounded: take a cycle out with anomalies(periods=...), or use overall(method="auto", '
    "max_scale={})."
)
_LOUD = 'a loud part of the record decides H: method="block" gives its mean, and local its course.'
_NO_RANGE = (
    "no power law fits the lags: look at scaling, and take a cycle out with "
    "anomalies(periods=...), or narrow the lags by scale and max_scale."
)
_CLIPPED = (
    "H reads outside [0, 1] at some lags, so results may be clipped: check kind, look at "
    "scaling, or pass clip=False."
)
