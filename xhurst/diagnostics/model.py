"""Rules about data that do not follow the method's model: one power law, with no loud part."""

import math
from dataclasses import replace

import numpy as np
import scipy

from xhurst import kernels
from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst.cleaning.spikes import DEFAULT_THRESHOLD, HALO, Spikes
from xhurst.diagnostics.artefacts import without_codes
from xhurst.diagnostics.sample import AnalysedVariable, Sample
from xhurst.diagnostics.scores import LIKE_A_WALK, MIN_EFFECT, MIN_Z_SCORE, NEAR_ZERO
from xhurst.engine.cells import LagSums
from xhurst.estimators.cells import pairs_by_segment, segments_of_pairs, squares_by_lag
from xhurst.estimators.increments import Pairs, ratio_estimate
from xhurst.estimators.log import LogSegments
from xhurst.estimators.registry import Distortion
from xhurst.estimators.theory import H_PER_LOG, tau2
from xhurst.labels.time.stamps import DAY

_USE_AUTO = (
    'pass method="auto", which allows for that, unless short memory is what you look for, since it '
    "sets that aside"
)
_YEAR = 365.2425  # days
_MIN_BINS = 6  # in each period of a cycle
_NEIGHBOURS = 8  # frequencies that a cycle's is compared with
_EARLIER_CYCLE = "subtract a cycle that is fitted to earlier data alone"
_MIN_REVERSION = 5.5  # samples; a level that reverts faster is noise with short memory
_MIN_CHANGE = 0.15  # in the H of the shortest lags
_MISFIT_PVALUE = 1e-3
_MARGIN = 0.1  # an H that is so far inside [0, 1] must not be warned of
_MIN_CLIPPED = 0.4  # share of H(t)
_NOISE_FACTOR = 3  # a method that allows for a distortion, or takes logarithms, is so much noisier


def outliers(sample: Sample) -> str | None:
    scores, variable, kind = sample.scores, sample.variable, sample.increments.kind
    if (i := sample.clearest(scores.dominated * scores.by_outliers)) is None:
        return None
    values, row = sample.values[i], _first_loud_row(sample, i)
    where = f"{values[row]:g} {sample.place(i, row)}"
    skewed = np.nanmin(values) > 0 and np.nanmean(values) > 1.5 * np.nanmedian(values)
    logarithm = "analyse the logarithm of such skewed values, or " * bool(
        skewed and kind != "price"
    )
    if _despike_removes(sample, i, row):
        remedy = f'remove spikes and jumps with despike(kind="{kind}")'
        if variable.live:
            remedy = (
                "make such samples NaN, or for a jump, make its step NaN and pass the steps with "
                'kind="noise"'
            )
        return f"a few samples decide H, as does {where}: {logarithm}{remedy}."
    # `despike` keeps a stretch such as a crash, which has little pull on logs or on segments.
    if variable.assumptions.logs or variable.assumptions.whole_segments:
        return None
    or_logs = ', or use method="log", on which it has little pull' * (not variable.uneven)
    return (
        f"a short, loud stretch decides H, around {where}: {logarithm}leave that stretch "
        f"out{or_logs}."
    )


def _first_loud_row(sample: Sample, series: int) -> int:
    """Take the first of the large steps, since the way back from a spike is as large."""
    (start, stop), steps = sample.scores.loudest[series], sample.steps(sample.x[series, None])[0]
    start = max(start - 2 * sample.increments.scale, 0)
    sizes = abs(steps[start:stop] - np.nanmedian(steps))
    row = start + int(np.argmax(sizes >= 0.6 * np.nanmax(sizes, initial=0)))
    if sample.variable.close:
        row = np.flatnonzero(np.isfinite(sample.values[series]))[row]
    return int(row)


def _despike_removes(sample: Sample, series: int, row: int) -> bool:
    """Tell whether `despike` would take out the sample at a row, or the step that leads to it."""
    kind, time, start = sample.increments.kind, sample.variable.time, max(row - HALO, 0)
    values = sample.values[series]
    masked, stop = without_codes(values, kind), row + HALO
    coded = (np.isnan(masked) & np.isfinite(values))[start:stop]
    spikes = Spikes(kind, DEFAULT_THRESHOLD, time.size, time.breaks)
    with kernels.enabled(False):  # so short a stretch is not worth compiling for
        bad, jumps = spikes.find(masked[None, start:stop], sample.start + start)
    return bool((bad | (jumps != 0) | coded)[0, max(row - start - 1, 0) : row - start + 1].any())


def many_zeros(sample: Sample) -> str | None:
    if not sample.variable.assumptions.logs:
        return None
    increments = sample.increments.unbridged()
    segments = segments_of_pairs(increments, sample.size)
    logs = LogSegments(increments=increments, segments=segments)
    (_, kept), pairs = sample.summarise(logs.means(2), pairs_by_segment(increments, segments))
    valid = Pairs(*pairs).total().count
    if not ((kept.sum(axis=1) < 0.9 * valid) & (valid >= 50)).any():
        return None
    return (
        "over a tenth of the pairs hold a zero increment, which has no logarithm, so H is biased: "
        'use the default method, or "multiscale".'
    )


def cycle(sample: Sample) -> str | None:
    variable, stamps = sample.variable, sample.stamps
    if not stamps or not stamps.seconds or variable.uneven:
        return None
    record = (float(stamps.ticks[-1]) - float(stamps.ticks[0])) * stamps.seconds / DAY
    record *= 1 + 1 / sample.size
    # Labels that are not plain dates may have a calendar with another length of the year.
    plain = getattr(variable.time.coordinate, "dtype", np.dtype("M8")).kind == "M"
    for days in [_YEAR, 1] if plain else [_YEAR, 365, 360, 1]:
        if not 1.99 * days <= record <= days * sample.size / 4:
            continue
        phase = (stamps.ticks - stamps.ticks[0].astype(float)) * (stamps.seconds / (days * DAY))
        sums, phase = _in_bins(sample.steps(sample.values), phase)
        if sample.is_significant(_cycle_pvalues(sums, phase, sample.scores.far_H)):
            found, options = f"a {'daily' if days == 1 else 'yearly'} cycle distorts H", ""
        elif days == 1 and sample.is_significant(_seasonal_day_pvalues(sums, phase)):
            found = "a daily cycle that changes with the season distorts H"
            # Such a cycle is a sum of waves that gain or lose one period a year on its harmonics.
            harmonics = (1, 2) if sample.size > 5 * record else (1,)
            hours = (24 / (j + side / _YEAR) for j in harmonics for side in (1, -1))
            options = 'periods=["auto", ' + ", ".join(f'"{h:.5f}h"' for h in hours) + "]"
        else:
            continue
        remedy = _EARLIER_CYCLE if variable.live else f"take it out with anomalies({options})"
        if sample.bent is None or variable.assumptions.allows_for:
            return f"{found}: {remedy}."
        return f"{found}: {remedy}. H also depends on the scale: then {_USE_AUTO}."
    return None


def _in_bins(steps: Floats, phase: Floats) -> tuple[Floats, Floats]:
    """Sum the centred steps into a few bins per period, so that transforms are short.

    The phase is each row's time in periods. That of each bin is returned, and then the last row's.
    """
    valid, cycles = np.isfinite(steps), float(phase[-1])
    steps = np.where(valid, steps, 0)
    steps = (steps - (steps.sum(axis=1) / valid.sum(axis=1))[:, None]) * valid
    bins = max(_MIN_BINS, 4 * _NEIGHBOURS / cycles)  # or a neighbour would alias the cycle itself
    starts = np.unique(np.searchsorted(phase, np.arange(0, cycles, 1 / bins)))
    return np.add.reduceat(steps, starts, axis=1), np.append(phase[starts], cycles)


def _cycle_pvalues(sums: Floats, phase: Floats, H: Floats) -> Floats:
    """Compare the periodogram at the period with its neighbours, levelled by the slope of fGn.

    The p-value is 1 where the cycle is too weak to bend the long lags.
    """
    cycles = phase[-1]
    below = min(_NEIGHBOURS // 2, max(int(cycles) - 3, 0))
    frequencies = cycles + np.r_[0, -1 - below : -1, 2 : 2 + _NEIGHBOURS - below]
    waves = np.exp(np.outer(phase[:-1] * (2j * np.pi / cycles), frequencies))
    power = abs(sums @ waves) ** 2 * frequencies ** (2 * np.clip(H, 0, 1)[:, None] - 1)
    excess = power[:, 0] / power[:, 1:].mean(axis=1)
    return np.where(excess > cycles / 4, (1 + excess / _NEIGHBOURS) ** -_NEIGHBOURS, 1.0)


def _seasonal_day_pvalues(sums: Floats, phase: Floats) -> Floats:
    """The same for the frequencies within two cycles a year of the daily one, taken together."""
    if (days := int(phase[-1]) + 1) < 64:
        return np.ones(len(sums))
    day, waves = phase[:-1].astype(np.intp), sums * np.exp(2j * np.pi * phase[:-1])
    firsts = np.flatnonzero(np.diff(day, prepend=-1))
    by_day = np.zeros((len(sums), days), complex)
    by_day[:, day[firsts]] = np.add.reduceat(waves, firsts, axis=1)
    power, offset = abs(np.fft.fft(by_day)) ** 2, abs(np.fft.fftfreq(days))
    band = offset <= 1.5 / _YEAR + 1 / days
    others = ~band & (offset < 0.125)
    background, count = power[:, others].mean(axis=1), np.count_nonzero(band)
    excess = power[:, band].sum(axis=1) / background
    pvalues = scipy.special.fdtrc(2 * count, 2 * np.count_nonzero(others), excess / count)
    return np.where(excess - count > days / 4, pvalues, 1.0)


def reverting_level(sample: Sample) -> str | None:
    """Such a level is a walk at short lags and noise at long ones, so neither kind is wrong."""
    times = _reversion_times(sample)
    if not sample.in_most(np.isfinite(times)):
        return None
    variable, time = sample.variable, float(np.nanmedian(times))
    windows, curve = variable.assumptions.fluctuation, variable.assumptions.curve
    if sample.increments.kind == "noise":
        # A window of DFA shows about the lag of a quarter of its length.
        if (windows.scales[0] / 4 if windows else sample.increments.scale) >= 2 * time:
            return None
        lag = 1 << math.ceil(math.log2(3 * time))
        option = f"start scales at {4 * lag}" if windows else f"pass scale={lag}"
        remedy = f"for the memory of the level, {option}"
    else:
        lag = max(1 << int(math.log2(time)), 8)
        if (windows and windows.scales[-1] <= 4 * lag) or (curve and curve.lags[-1] <= 2 * lag):
            return ""
        remedy = f'for the roughness below, use overall(method="nugget", max_scale={lag})'
        if windows or variable.live:
            remedy = f"end scales at {2 * lag}" if windows else "read H as that of the short lags"
    return (
        f"the level reverts to a mean over about {time:.0f} samples, so H differs below and above "
        f"that: {'look at scaling' if variable.uneven else remedy}."
    )


def _reversion_times(sample: Sample) -> Floats:
    """Return the samples over which each series reverts, or NaN."""
    scores, kind = sample.scores, sample.increments.kind
    level, after = np.log(sample.glimpses[:2]) if kind == "price" else sample.glimpses[:2]
    valid = np.isfinite(after - level)
    level, step = np.where(valid, [level, after - level], 0)
    level = (level - (level.sum(axis=1) / valid.sum(axis=1))[:, None]) * valid
    # This is the time in which an AR(1) process reverts, and a third of the record for a walk.
    roughly = 2 * (level**2).sum(axis=1) / (step**2).sum(axis=1)
    likely = (roughly > _MIN_REVERSION / 2) & (roughly < sample.size / 12)
    # A path whose H first rises has more to it, such as a cycle.
    likely &= (scores.peak_lag == 0) | (kind == "noise")
    # Where the curve is known to be bent, less evidence decides between this cause and others.
    bent = scores.other_kind | (scores.scale_dependent > MIN_Z_SCORE)
    times = np.full(len(likely), np.nan)
    for i in np.flatnonzero(likely) if sample.in_most(likely) else ():
        x = sample.x[i].astype(np.float64)
        times[i] = _reversion_time(np.log(x) if kind == "price" else x, 0.17 if bent[i] else 0.09)
    return times


def _reversion_time(x: Floats, most: float) -> float:
    """Return the lag over which a level's correlation falls by e, if as in AR(1); else NaN.

    Its variance must also be under `most` of what a path with the same short lags would have.
    """
    valid = np.isfinite(x)
    x, n = np.where(valid, x - x[valid].mean(), 0), np.count_nonzero(valid)
    weights, variance = valid.astype(np.float64), x @ x / n

    def correlation(lag: int) -> float:
        return float(x[lag:] @ x[:-lag] / (weights[lag:] @ weights[:-lag]) / variance)

    def mean_square(lag: int) -> float:
        both = weights[lag:] * weights[:-lag]
        return float((x[lag:] - x[:-lag]) ** 2 @ both / both.sum())

    H = np.log2(mean_square(4) / (step := mean_square(1))) / 4
    if not H > LIKE_A_WALK:
        return np.nan
    H = min(H, 0.5)
    if variance > most * step * n ** (2 * H) / ((2 * H + 1) * (2 * H + 2)):
        return np.nan
    lag = 2
    while correlation(lag) > 0.65 and lag < len(x) / 32:
        lag *= 2
    # The decay is taken from lag 1, so that noise on the level does not count.
    time = (lag - 1) / np.log(correlation(1) / correlation(lag))
    if not _MIN_REVERSION <= time < len(x) / 16:
        return np.nan
    # Long memory leaves a correlation at several times that lag, and a cycle a negative one.
    later = np.mean([correlation(round(j * time)) for j in (3, 4, 5, 6)])
    return float(time) if abs(later - 0.02) < 0.02 + 2.5 * math.sqrt(time / n) else np.nan


def other_kind(sample: Sample) -> str | None:
    variable, scores = sample.variable, sample.scores
    if sample.increments.kind == "noise":
        if not sample.in_most(scores.other_kind):
            return None
        return (
            'the series read as far smoother than noise (H > 1): for levels, pass kind="path" or '
            'kind="price".'
        )
    remedy = 'for returns, anomalies or steps, pass kind="noise"'
    if variable.uneven:
        remedy = (
            'for the means over slices pass kind="noise", and for returns their running sum. If '
            "the rows hold several series, index them by date and ticker"
        )
    if sample.in_most(scores.other_kind):
        return f"the series read as noise (H is near 0): {remedy}."
    if variable.auto_scale and sample.increments.scale > 1 and sample.in_most(scores.H < 0.15):
        # The fall lies below the scale that was chosen.
        finest = replace(variable, increments=replace(variable.increments, scale=1))
        scores = replace(sample, variable=finest).scores
    falls = (scores.far_H < np.minimum(scores.H, NEAR_ZERO)) & (scores.peak_lag == 0)
    if variable.assumptions.allows_for or variable.auto_scale:
        falls &= scores.falls
    if not sample.in_most(scores.far_H < NEAR_ZERO):
        return None
    if sample.clearest(scores.scale_dependent * falls) is None:
        return None
    return f"the series read as noise (H falls to 0 at long lags): {remedy}."


def hump(sample: Sample) -> str | None:
    scores, curve = sample.scores, sample.variable.assumptions.curve
    if sample.bent is None or not scores.peak_lag[sample.bent]:
        return None
    max_scale = int(8 * scores.peak_lag[sample.bent])  # a slope spans three octaves
    if curve and curve.lags[-1] <= max_scale:
        return ""
    remedy = (
        f'take a cycle out with anomalies(periods=...), or use overall(method="auto", '
        f"max_scale={max_scale}), which sets short memory aside"
    )
    if sample.variable.live:
        remedy = f"{_EARLIER_CYCLE}, or read H as that of the short lags"
    return (
        f"H rises with the scale and has fallen again by lag {scores.far_lag[sample.bent]:.0f}, as "
        f"with a cycle or with levels that are bounded: {remedy}."
    )


def depends_on_scale(sample: Sample) -> str | None:
    variable, scores = sample.variable, sample.scores
    if variable.assumptions.allows_for or (i := sample.bent) is None:
        return None
    k, H, far_H, far_lag = sample.increments.scale, scores.H[i], scores.far_H[i], scores.far_lag[i]
    if variable.uneven:
        values = f"{H:.2f} at the short lags, {far_H:.2f} beyond"
    elif abs(far_H - H) < MIN_EFFECT:
        values = f"between the lags {k} and {far_lag:.0f}"
    else:
        values = f"{H:.2f} at lag {k}, {far_H:.2f} from lag {far_lag:.0f}"
    return (
        f"H depends on the scale ({values}), as with noise, averaging or short memory: {_USE_AUTO}."
    )


def short_lags_change(sample: Sample) -> str | None:
    """Look for a change in the ratio estimate that is far smaller at longer lags."""
    variable, k = sample.variable, sample.increments.scale
    wanted = variable.assumptions.through_time and variable.assumptions.allows_for == Distortion.ANY
    # In fewer samples, a change in H looks the same.
    if not wanted or variable.uneven or sample.size < 512 * k:
        return None
    split, before, after = _clearest_change(ratio_estimate(*sample.pairs[:2]))
    change = after - before
    if not sample.in_most(abs(change) > _MIN_CHANGE):
        return None
    is_after = np.arange(sample.size) >= sample.checks.segments.edges()[split, None]
    sides = np.vstack([np.where(is_after, np.nan, sample.x), np.where(is_after, sample.x, np.nan)])
    (sums,) = replace(sample, x=sides).summarise(squares_by_lag(sample.increments, [8 * k, 32 * k]))
    lags = LagSums.unstack(sums)
    far_H = H_PER_LOG * np.log(lags.means[1] / lags.means[0]).reshape(2, -1) / 2
    # For a walk, the logarithm of that ratio has a variance of about 32k / n.
    stderr = H_PER_LOG / 2 * np.sqrt((32 * k / lags.counts[1]).reshape(2, -1).sum(axis=0))
    lacking = abs(change) - np.sign(change) * (far_H[1] - far_H[0])
    alone = (abs(change) > _MIN_CHANGE) & (lacking > np.maximum(abs(change) / 2, 3 * stderr))
    if not sample.in_most(alone):
        return None
    i = alone.argmax()
    return (
        f"the shortest lags read {before[i]:.2f} and then {after[i]:.2f}, as with a new instrument "
        "or a dam, and longer ones do not follow them, so the short memory changes, whether or not "
        "H does: see scaling(window=...) for the lags and the time, and pass a scale beyond those "
        "lags."
    )


def _clearest_change(H: Floats) -> tuple[Ints, Floats, Floats]:
    """Return the first segment after each series' change, and the means before and after it.

    The means are NaN unless the cumulated departures have p < 0.0001, by Kolmogorov's law.
    """
    valid, series = np.isfinite(H), np.arange(len(H))
    counts = np.cumsum(valid, axis=1)
    mean = np.where(valid, H, 0).sum(axis=1) / counts[:, -1]
    centred = np.where(valid, H - mean[:, None], 0)
    cusum = np.cumsum(centred, axis=1)
    last = abs(cusum).argmax(axis=1)
    peak, count = cusum[series, last], counts[series, last]
    peak[peak**2 < scipy.special.kolmogi(1e-4) ** 2 * (centred**2).sum(axis=1)] = np.nan
    return last + 1, mean + peak / count, mean - peak / (counts[:, -1] - count)


def loud_stretch(sample: Sample) -> str | None:
    if not sample.variable.assumptions.pools_squares:
        return None
    if sample.clearest(sample.scores.dominated) is None:
        return None
    return (
        'a loud part of the record decides H: method="block" gives its mean, and local its course.'
    )


def no_scaling_range(sample: Sample) -> str | None:
    if not (curve := sample.variable.assumptions.curve):
        return None
    estimator = replace(curve, increments=sample.increments, n=sample.size)
    fitted = estimator.fitted(*sample.summarise(*estimator.sums))
    if not sample.in_most(fitted.pvalue < _MISFIT_PVALUE):
        return None
    return (
        "no power law fits the lags: look at scaling, and take a cycle out with "
        "anomalies(periods=...), or narrow the lags by scale and max_scale."
    )


def outside_unit_interval(sample: Sample) -> str | None:
    """Look for an H at or beyond its limits, by more than the noise of its estimate explains."""
    assumptions, scores = sample.variable.assumptions, sample.scores
    if sample.variable.uneven:
        return None
    H, error = (scores.far_H, 0.1) if assumptions.allows_for else (scores.H, scores.stderr)
    if assumptions.clip and sample.in_most(abs(H - 0.5) > 0.5 + 2 * error):
        found = "H reads outside [0, 1] at some lags, so results may be clipped"
    else:
        found = _much_clipped(sample) or _regime_outside(sample)
    or_unclipped = ", or pass clip=False" * assumptions.clip
    remedy = "check kind, look at scaling for a scale from which H lies between 0 and 1"
    return f"{found}: {remedy}{or_unclipped}." if found else None


def _much_clipped(sample: Sample) -> str:
    variable, window = sample.variable, sample.variable.assumptions.window
    if not (window and variable.assumptions.clip and "H" in variable.results):
        return ""
    stride = max(1, window // (8 * variable.step))
    H = variable.pick(variable.results["H"], sample.which, np.s_[::stride])
    count = np.isfinite(H).sum(axis=1)
    # A kernel's weights leave about one and a half independent estimates in a window.
    independent = 1.5 * count * stride * variable.step / window
    for limit in 0, 1:
        share = (H == limit).sum(axis=1) / count
        if not (share > _MIN_CLIPPED).any():
            continue
        by_noise = scipy.special.ndtr(-_MARGIN / _stderr(variable, limit, np.float64(window / 1.5)))
        # This is the binomial chance that so many of those estimates are clipped by noise alone.
        # It must be low, since a fit of higher degree is noisier than is allowed for.
        chance = scipy.special.betainc(share * independent, (1 - share) * independent + 1, by_noise)
        if sample.in_most(clipped := (share > _MIN_CLIPPED) & (chance < 1e-4)):
            return (
                f"{np.median(share[clipped]):.0%} of H(t) is clipped to {limit}, so no Hurst "
                "exponent describes those times"
            )
    return ""


def _regime_outside(sample: Sample) -> str:
    """For the means before and after a change, which are not clipped."""
    variable, results = sample.variable, sample.variable.results
    if "change_point" not in results or not results.keys() & {"H", "H_before"}:
        return ""

    def sampled(name: str) -> Floats:
        return variable.pick(results[name], sample.which)

    if "H" in results:
        H, stderr = sampled("H"), sampled("stderr")
    else:
        H = np.hstack([sampled("H_before"), sampled("H_after")])
        index = np.nan_to_num(sampled("change_point")).astype(np.intp)
        before = (variable.positions["change_point"][index] + 1) / variable.time.size
        stderr = _stderr(variable, 0, sampled("pairs") * np.hstack([before, 1 - before]))
    beyond = abs(H - 0.5) - 0.5
    # The bar is raised, since a change is placed where the two sides differ most.
    outside = (beyond > 0) & (beyond + _MARGIN > (MIN_Z_SCORE + 1) * stderr)
    outside &= (sampled("flag").astype(int) & Flag.UNSTABLE_PILOT) == 0  # which is then the cause
    if not sample.in_most(outside.sum(axis=1) > 0):
        return ""
    return (
        f"a part of the record reads H = {H[outside][0]:.2f}, which is no Hurst exponent, so the "
        "change may lie in something else"
    )


def _stderr(variable: AnalysedVariable, H: float, pairs: Floats | np.float64) -> Floats:
    """Return roughly the standard error of the call's estimate from so many pairs."""
    factor = _NOISE_FACTOR if variable.assumptions.allows_for or variable.assumptions.logs else 1
    return factor * np.sqrt(tau2(np.array([H], float), variable.increments.scale) / pairs)
