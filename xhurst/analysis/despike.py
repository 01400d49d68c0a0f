"""`despike`: the data without their bad samples and jumps."""

import math
import numbers
from collections.abc import Hashable
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst import kernels
from xhurst._types import Floats
from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.chunks.maps import BlockWithHalo, ChunkOutput, FieldArrays, map_with_halo, scan
from xhurst.chunks.passes import as_block, as_series, fit_and_apply
from xhurst.chunks.plan import Array, along, with_regular_chunks
from xhurst.cleaning.fill_codes import FillCodes
from xhurst.cleaning.spikes import DEFAULT_THRESHOLD, HALO, Spikes
from xhurst.diagnostics.rules import archive_in, warn_of, warn_of_labels
from xhurst.estimators.increments import KINDS
from xhurst.labels.containers import Data, Member, members
from xhurst.labels.replacing import replace, with_values
from xhurst.labels.time.arguments import as_float
from xhurst.labels.time.axis import TimeAxis, read_any_spacing
from xhurst.labels.values import read_values

_MIN_THRESHOLD = 3  # a lower one would cut into the ordinary steps that measure the spread
_BATCH = 1 << 18  # samples at a time, so that temporaries stay small


def despike(
    data: Data,
    dim: Hashable | None = None,
    *,
    threshold: float = DEFAULT_THRESHOLD,
    kind: str = "path",
) -> Any:
    """Make bad samples NaN, and take jumps out of a path or price by shifting what follows.

    One −999 or one share split can decide an estimate of H. A step is judged by the few hundred
    around it, so drift and changing volatility are left alone, and so is a step across a gap in
    time. A code for missing values is found by its distance from all other values, however long
    its runs are.

    Parameters
    ----------
    data, dim, kind
        As in `local`. Prices are shifted by a factor.
    threshold : float
        How many local standard deviations from the local centre make an outlier; at least 3. A
        jump, which changes all that follows, needs about a third more.

    Returns
    -------
    DataArray, Dataset or DataTree
        Like `data`. Where nothing is found, the values are the same bit for bit.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.fbm(20_000, 0.8, seed=1)
    >>> path[5000:6000] = -999
    >>> path[12_000:] += 0.1
    >>> clean = path.hurst.despike()
    >>> int(clean.isnull().sum()), float(clean.hurst.overall().round(1))
    (1000, 0.8)
    """
    options.choice("kind", kind, KINDS)
    real = isinstance(threshold, numbers.Real)
    if not real or not _MIN_THRESHOLD <= as_float(threshold) < math.inf:
        raise ValueError(
            f"threshold={threshold!r} must be a finite number of standard deviations, at least "
            f"{_MIN_THRESHOLD}."
        )
    found = members(data, dim)
    large = kernels.is_large(sum(member.data.size for member in found))
    examples = {(member.path, member.dim): member for member in found}
    axes = cache(lambda path, dim: _time_axis(examples[path, dim]))

    def change(member: Member) -> xr.DataArray:
        values, time = read_values(member.data), axes(member.path, member.dim)
        spikes = Spikes(kind, float(threshold), time.size, time.breaks)
        axis = member.data.dims.index(member.dim)
        if archive := archive_in(member, values.data, HALO):
            warn_of("archive", member.title, **archive)
        x = _clean(values.data, axis, time, spikes, large) if values.data.size else values.data
        return with_values(member.data, x, values.unit)

    with one_warning():
        return replace(data, found, change)


def _time_axis(member: Member) -> TimeAxis:
    if member.data.sizes[member.dim] < 2:
        return TimeAxis(member.dim, member.data.sizes[member.dim])
    time = read_any_spacing(member.data, member.dim)
    warn_of_labels(time)
    return time


def _clean(values: Array, axis: int, time: TimeAxis, spikes: Spikes, large: bool) -> Array:
    """Mask the fill codes, and then work block by block in the order of time."""
    codes, backwards = FillCodes(spikes.kind, spikes.threshold), isinstance(time.order, slice)
    _, x = fit_and_apply(codes, values, axis, min_chunk=HALO, backwards=backwards)
    x = x if time.order is None else x[along(axis, time.order)]
    noise, dtype = spikes.kind == "noise", values.dtype.type
    outputs = [ChunkOutput(dtype=dtype)] if noise else [ChunkOutput()] * 2
    find = partial(kernels.call, large, _on_block, spikes)
    x, *jumps = map_with_halo(find, x, axis, halo=(HALO, HALO), outputs=outputs)
    if jumps:
        (x,) = scan(jumps, axis, partial(_shifted, spikes, dtype), [dtype], x)
    if time.order is None:
        return x
    back = time.order if isinstance(time.order, slice) else np.argsort(time.order)
    return with_regular_chunks(x[along(axis, back)])


def _shifted(spikes: Spikes, dtype: type, jumps: FieldArrays, values: Floats) -> FieldArrays:
    return [spikes.shifted(values, jumps[0]).astype(dtype, copy=False)]


def _on_block(spikes: Spikes, with_halo: BlockWithHalo) -> Floats:
    """Return the values without their bad samples, and for a path the running sum of its jumps."""
    pieces, axis, start, stop, *_ = with_halo
    block, first = pieces[0][1], min(position for position, _ in pieces)
    parts = [as_series(piece, axis) for _, piece in sorted(pieces, key=lambda piece: piece[0])]
    noise, count = spikes.kind == "noise", len(parts[0])
    out = np.empty((1 if noise else 2, count, stop - start), block.dtype if noise else np.float64)
    size = max(1, _BATCH // (stop - start))
    for batch in (slice(i, i + size) for i in range(0, count, size)):
        whole = np.concatenate([part[batch] for part in parts], axis=1)
        # A long series goes in stretches, since the search needs ten arrays of its size.
        for low in range(start, stop, _BATCH):
            high, begin = min(low + _BATCH, stop), max(low - HALO, first)
            values = whole[:, begin - first : high + HALO - first]
            bad, jumps = spikes.find(values, begin)
            own, rows = np.s_[:, low - begin : high - begin], slice(low - start, high - start)
            out[0, batch, rows] = np.where(bad[own], np.nan, values[own])
            if not noise:
                out[1, batch, rows] = jumps[own]
    if not noise:
        np.cumsum(out[1], axis=1, out=out[1])
    return as_block(out, axis + 1, (len(out), *block.shape))
