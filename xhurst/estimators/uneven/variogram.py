"""From sums over triples to a variogram, with the precision that even samples would have."""

from functools import partial

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.blocks import Block
from xhurst.engine.cells import PerSegment, Segments
from xhurst.estimators.increments import Differences, Increments
from xhurst.estimators.octaves import mean_slope, octave_tables, slope_variance
from xhurst.estimators.uneven.triples import TripleSums, reach, sum_triples, times_of
from xhurst.estimators.variogram.sample import Variogram

_MIN_TRIPLES = 7.5  # for a lag to be used
MIN_COVER = 3  # a part of a series is fitted at the lags that its triples cover so many times


def triples_by_segment(
    increments: Increments, segments: Segments, lags: list[int], side: str = "both"
) -> PerSegment:
    """The fields of TripleSums, summed over the time that each segment of rows spans."""
    assert increments.outline is not None
    before, after = map(increments.outline.rows_within, reach(lags, side))
    return PerSegment(
        formula=partial(_triples_by_segment, increments, segments, lags, side),
        fields=len(TripleSums._fields) * len(lags),
        segments=segments,
        reach=(before, after),
    )


def _triples_by_segment(
    increments: Increments, segments: Segments, lags: list[int], side: str, block: Block
) -> Floats:
    chi, count = Differences(increments, block), len(block.wanted)
    out = np.empty((len(TripleSums._fields) * len(lags), count, len(block.starts)))
    for columns in block.columns_by_start():
        start = block.starts[columns[0]]
        firsts = start + block.wanted[0] + segments.length * np.arange(count + 1)
        # The last segment takes in the tail.
        rows = np.where(firsts + segments.length > segments.stop, block.count, firsts - start)
        edges = np.append(times_of(chi, columns[0]), np.inf)[np.minimum(rows, block.count)]
        out[..., columns] = sum_triples(chi, columns, np.fmin(edges, np.inf), lags, side)
    return out


def independent_triples(sums: TripleSums) -> Floats:
    """Return the effective number of triples at each lag, with at most one to each first lag."""
    return np.fmin(sums.weights**2 / sums.weights_squared, sums.weights)


def pairs(sums: TripleSums) -> Floats:
    """Return what stands for the number of valid pairs: the triples at the lag that has most."""
    return np.round(independent_triples(sums).max(axis=0))


def flat_flag(sums: TripleSums) -> Floats:
    return float(Flag.FLAT) * ((sums.weights > 0) & (sums.squares == 0)).any(axis=0)


def variogram(sums: TripleSums, robust: bool, min_cover: float = 0) -> Variogram:
    """Return the variograms of all the stretches in a row."""
    sums = TripleSums(*(y.reshape(len(y), -1) for y in sums))
    triples, lags = independent_triples(sums), 2.0 ** np.arange(len(sums.weights))[:, None]
    used = (triples > _MIN_TRIPLES) & (sums.weights > min_cover * np.where(lags > 2, lags, 0))
    count, V = sums.weights * used, np.where(used, sums.squares / sums.weights, np.nan)

    # The mean h is a little off the lag. The variogram's own slope corrects that, so that a
    # constant from measurement noise is not scaled with the rest.
    steps = np.pad(np.log2(V[1:] / V[:-1]), [(1, 1), (0, 0)], constant_values=np.nan)
    slope = (np.fmin(steps[1:], steps[:-1]) + np.fmax(steps[1:], steps[:-1])) / 2
    V /= 1 + np.clip(np.nan_to_num(slope, nan=1), 0, 2) * sums.offsets / sums.weights

    # The count is the time covered, as if a triple stood at every first lag. Fewer triples average
    # out less of what differs between neighbours, which V at their distance shows.
    columns = np.arange(V.shape[1])
    distance = np.log2(np.where(used, count / triples, 1)).round().astype(int).clip(0, len(V) - 1)
    white = np.fmin(V[np.maximum(distance, used.argmax(axis=0)), columns] / V, 1)
    extra = np.where(used, 2 * white**2 * (1 / triples - 1 / count), 0)

    kurtosis = (sums.fourths * sums.weights / sums.squares**2)[triples.argmax(axis=0), columns]
    inflation = np.fmax(kurtosis / 3, 1) if robust else np.ones(len(columns))
    return Variogram(1, V, count, extra, inflation, complete=np.zeros(len(columns), bool))


def fit_power_law(v: Variogram) -> tuple[Floats, Floats]:
    """Return the multiscale estimate and its variance. `extra` counts as fewer increments."""
    tables, usable = octave_tables(1, len(v.V)), v.usable
    S = tables.variances(np.full(usable.shape[1], 0.5))
    counts = np.where(usable, 1 / (1 / v.count + v.extra / S), 0)
    H = mean_slope(tables, np.where(usable, v.V, 0) * counts, counts, np.ones(len(counts)))
    return H, slope_variance(tables, H, counts) * v.inflation


def first_mean_square(v: Variogram, H: Floats) -> Floats:
    """Return the mean χ² at the first lag, along the power law from the first that is usable."""
    first = v.usable.argmax(axis=0)
    return v.V[first, np.arange(len(first))] * np.exp2(-2 * H * first)
