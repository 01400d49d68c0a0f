"""Two passes over the data: learn some parameters of each whole series, then apply them.

If both passes shared the source's blocks, each block would wait in memory until the first pass had
ended. So each pass gets its own copy of the tasks that produce them:

    read ── steps ── first pass ── parameters
                                        │
    read ── steps ───────────────── second pass

Every call with two passes starts with `first_pass`, and ends with `map_with_halo`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask._task_spec import Alias, DataNode, Task, convert_legacy_graph
from dask.base import clone_key, tokenize
from dask.blockwise import Blockwise
from dask.core import flatten, istask
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from numpy.typing import NDArray

from xhurst.chunks.chains import each_block, fold
from xhurst.chunks.maps import BlockWithHalo, ChunkOutput, map_with_halo
from xhurst.chunks.plan import Array, along, is_lazy, rechunk_for_halo, with_regular_chunks

_BATCH_SERIES = 4096
_GENERATORS = np.random.BitGenerator, np.random.Generator, np.random.RandomState


def first_pass(
    learn: Callable[[Array], Array], x: Array, axis: int, purpose: Any
) -> tuple[Array, Array]:
    """Return the parameters that `learn` finds in x, and x for the second pass.

    The parameters of a series take the place of its axis. Calls with the same x and `purpose` share
    their readings.
    """
    if not is_lazy(x):
        return learn(x), x
    if x.numblocks[axis] == 1:  # each block waits only for its own parameters
        return learn(x), x
    first, second = read_twice(x, purpose)
    parameters = _never_copied(learn(first))
    return parameters, _after(parameters, second, axis)


def _after(parameters: Array, x: Array, axis: int) -> Array:
    """Make the blocks of x wait for their parameters. Dask fuses this step with a blockwise read.

    Otherwise idle threads would read on while the parameters are found. Each block also waits for a
    root task of its own, since reads that wait for one result alone would then all run at once.
    """
    name, index = f"turn-{x.name}", tuple(range(x.ndim))
    tasks: dict[Any, Any] = {(name, *block): (int,) for block in np.ndindex(x.numblocks)}
    turns = da.Array(HighLevelGraph.from_collections(name, tasks), name, x.chunks, meta=x._meta)
    # One parameter of each series is signal enough, and a block may hold a whole field of series.
    signal = parameters[along(axis, slice(1))].rechunk((*x.chunks[:axis], 1, *x.chunks[axis + 1 :]))
    return da.blockwise(
        *(_first_argument, index, x, index, signal, index, turns, index),
        adjust_chunks={axis: x.chunks[axis]},
        align_arrays=False,
        meta=x._meta,
        token="after",
    )


def _first_argument(block: NDArray[Any], *awaited: Any) -> NDArray[Any]:
    return block


# Fits that need no halo


class SeriesFit(Protocol):
    """A fit and its application. Values have the shape (series, time), clocks (clock, time)."""

    @property
    def width(self) -> int:
        """The number of parameters fitted to each series."""

    def summarise(self, values: NDArray[Any], clocks: NDArray[Any]) -> Any:
        """Summarise a stretch of time."""

    def merge(self, first: Any, second: Any) -> Any:
        """Combine the summaries of two stretches."""

    def finish(self, summary: Any) -> NDArray[Any]:
        """Turn the summary of the whole series into its parameters."""

    def apply(
        self, values: NDArray[Any], clocks: NDArray[Any], numbers: NDArray[Any]
    ) -> NDArray[Any]:
        """Return new values of the same shape and type."""


def fit_and_apply(
    fit: SeriesFit,
    x: Array,
    axis: int,
    clocks: NDArray[Any] | range = range(0),
    *,
    min_chunk: int,
    backwards: bool,
) -> tuple[Array, Array]:
    """Return the parameters of each series, along the axis, and the new values in regular chunks.

    A range stands for a single clock, which is built block by block. If the rows run `backwards` in
    time, the first pass reads the blocks from last to first, as an earlier call would produce them.
    """
    if not x.size:
        return np.full((*x.shape[:axis], fit.width, *x.shape[axis + 1 :]), np.nan), x.copy()
    times = clocks if isinstance(clocks, range) else clocks.T

    def rechunked(reading: Array) -> Array:
        # Each pass merges its own chunks, since a merge by P2P cannot be copied.
        return with_regular_chunks(rechunk_for_halo(with_regular_chunks(reading), axis, min_chunk))

    parameters, x = first_pass(
        lambda first: _parameters(fit, rechunked(first), axis, times, backwards),
        x,
        axis,
        purpose=(fit, axis, clocks, backwards),
    )
    (values,) = map_with_halo(
        partial(_apply, fit),
        rechunked(x),
        axis,
        halo=(0, 0),
        outputs=[ChunkOutput(dtype=x.dtype)],
        parameters=parameters,
        times=times,
    )
    return parameters, values


def _parameters(fit: SeriesFit, x: Array, axis: int, times: Any, backwards: bool) -> Array:
    if not is_lazy(x):
        return _fit_whole(fit, axis, times, x)
    chunks, meta = (*x.chunks[:axis], (fit.width,), *x.chunks[axis + 1 :]), np.empty((0,) * x.ndim)
    if x.numblocks[axis] == 1:
        return x.map_blocks(partial(_fit_whole, fit, axis, times), chunks=chunks, meta=meta)
    stretches = [times[a:b] for a, b in pairwise(accumulate(x.chunks[axis], initial=0))]
    parts = each_block("summary", partial(_summarise, fit, axis), [x], axis, arguments=stretches)
    parts = parts.blocks[along(axis, slice(None, None, -1))] if backwards else parts
    total = fold("merge", fit.merge, parts, axis)
    return total.map_blocks(partial(_finish, fit, axis), chunks=chunks, meta=meta)


def _fit_whole(fit: SeriesFit, axis: int, times: Any, block: NDArray[Any]) -> NDArray[Any]:
    values, clocks = as_series(block, axis), _clocks(times)
    # Work in batches, since a summary can be larger than a short series.
    batches = np.split(values, range(_BATCH_SERIES, len(values), _BATCH_SERIES))
    parameters = np.concatenate([fit.finish(fit.summarise(batch, clocks)) for batch in batches])
    return as_block(parameters, axis, block.shape)


def _summarise(fit: SeriesFit, axis: int, times: Any, block: NDArray[Any]) -> Any:
    return fit.summarise(as_series(block, axis), _clocks(times))


def _finish(fit: SeriesFit, axis: int, summary: Any, block_info: Any) -> NDArray[Any]:
    return as_block(fit.finish(summary), axis, block_info[None]["chunk-shape"])


def _apply(fit: SeriesFit, block: BlockWithHalo) -> list[NDArray[Any]]:
    assert block.times is not None
    assert block.parameters is not None
    ((_, values),), (_, times), axis = block.pieces, block.times, block.axis
    new = fit.apply(as_series(values, axis), _clocks(times), as_series(block.parameters, axis))
    return [as_block(new, axis, values.shape)]


def _clocks(times: NDArray[Any] | range) -> NDArray[Any]:
    """Return a range, or an array of (time, clock), as (clock, time)."""
    if isinstance(times, range):
        return np.arange(times.start, times.stop, times.step, dtype=np.float64)[None]
    return times.T


def as_series(block: NDArray[Any], axis: int) -> NDArray[Any]:
    """Return a block as (series, time)."""
    block = np.moveaxis(block, axis, -1)
    return block.reshape(math.prod(block.shape[:-1]), block.shape[-1])


def as_block(series: NDArray[Any], axis: int, shape: Sequence[int]) -> NDArray[Any]:
    """Undo `as_series` for a block of some shape. The length along the axis may have changed."""
    others = *shape[:axis], *shape[axis + 1 :]
    return np.moveaxis(series.reshape(*others, series.shape[-1]), -1, axis)


# Reading twice


def read_twice(x: Array, purpose: Any) -> tuple[Array, Array]:
    """Return x twice, each computed by tasks of its own, as far as those can be copied safely.

    Sharing a task can only cost memory, whereas a wrong copy stops the call. So a step that is not
    fully understood is shared, with all that comes before it, and so is x if the copy has a flaw.
    """
    token = tokenize(x, purpose)
    try:
        steps = _steps_to_copy(x.dask, x.name)
        first, second = (_copy(x, steps, (reading, token)) for reading in ("first", "second"))
        if _checks_out(first, x):
            return first, second
    except Exception:  # a layer from another library, or a later Dask, can fail in any way
        pass
    return x, x


class _Learned(MaterializedLayer):
    """Marks the results of a first pass, which are small and costly."""


def _never_copied(x: Array) -> Array:
    name = f"learned-{x.name}"
    aliases = _Learned({(name, *index): (x.name, *index) for index in np.ndindex(x.numblocks)})
    graph = HighLevelGraph.from_collections(name, aliases, [x])
    return da.Array(graph, name, x.chunks, meta=x._meta)


def _steps_to_copy(graph: HighLevelGraph, top: str) -> dict[str, Layer]:
    """Return the layers to copy, from the top down to the reads, or to those that are shared.

    A blockwise step is always worth copying, since Dask fuses it with the next. Any other step is
    so only if the data come from storage. If they are in memory already, it is done once.
    """
    all_keys, steps = graph.get_all_external_keys(), dict[str, Layer]()
    from_storage = any(_is_read(graph, name) for name in graph.layers)
    seen, waiting = set[str](), [top]
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        layer = graph.layers[name]
        if type(layer) is Blockwise:
            steps[name] = layer
        elif from_storage and (tasks := _plain_tasks(layer, all_keys)):
            steps[name] = MaterializedLayer(tasks, layer.annotations)
        else:
            continue
        waiting += _inputs_by_block(graph, name)
    return steps


def _is_read(graph: HighLevelGraph, name: str) -> bool:
    """Tell whether a layer makes its blocks out of no others."""
    layer = graph.layers[name]
    if _inputs_by_block(graph, name):
        return False
    return isinstance(layer, Blockwise) or any(map(istask, layer.values()))


def _inputs_by_block(graph: HighLevelGraph, name: str) -> set[str]:
    """Return a layer's inputs, but for those that every block takes whole, such as an open file."""
    layer, inputs = graph.layers[name], set(graph.dependencies[name])
    if isinstance(layer, Blockwise):
        inputs &= {other for other, index in layer.indices if index is not None}
    return inputs


def _plain_tasks(layer: Layer, all_keys: set[Any]) -> dict[Any, Any] | None:
    """Return a layer's tasks, if it has some and they can all run again under other keys.

    That holds for slicing, joining and rechunking. It does not for data in memory or on a cluster,
    for a P2P rechunk, or for draws that advance a generator.
    """
    if not type(layer).__module__.startswith("dask."):
        return None
    tasks = convert_legacy_graph(layer, all_keys)
    plain = len(tasks) == len(layer) and all(
        type(task) in (Task, Alias, DataNode)
        and key not in task.dependencies
        and not any(isinstance(arg, _GENERATORS) for arg in getattr(task, "args", ()))
        for key, task in tasks.items()
    )
    return tasks if plain and any(map(istask, tasks.values())) else None


def _copy(x: Array, steps: Mapping[str, Layer], seed: Any) -> Array:
    """Return x with some layers under new names. The others stay only if they are still needed."""
    if not steps:
        return x
    new_name: Callable[[Any], Any] = cache(lambda name: clone_key(name, seed))

    def new_key(key: Any) -> Any:
        return (new_name(key[0]), *key[1:]) if isinstance(key, tuple) else new_name(key)

    keys = {name: set(step.get_output_keys()) for name, step in steps.items()}
    layers, inputs = dict(x.dask.layers), dict(x.dask.dependencies)
    for name, step in steps.items():
        copied = _inputs_by_block(x.dask, name) & steps.keys()
        renamed = keys[name].union(*(keys[other] for other in copied))
        if isinstance(step, Blockwise):
            layers[new_name(name)], _ = step.clone(renamed, seed)
        else:
            tasks = {
                new_key(key): _renamed(task, new_key(key), renamed, new_key)
                for key, task in step.items()
            }
            layers[new_name(name)] = MaterializedLayer(tasks, step.annotations)
        inputs[new_name(name)] = set(inputs[name]) - copied | set(map(new_name, copied))
    graph = HighLevelGraph(layers, inputs).cull_layers([new_name(x.name)])
    return da.Array(graph, new_name(x.name), x.chunks, meta=x._meta)


def _renamed(task: Any, key: Any, renamed: set[Any], new_key: Callable[[Any], Any]) -> Any:
    inputs = {other: new_key(other) for other in task.dependencies & renamed}
    if isinstance(task, Alias):  # whose `substitute` ignores the key if the target stays
        return Alias(key, inputs.get(task.target, task.target))
    return task.substitute(inputs, key=key)


def _checks_out(copy: Array, x: Array) -> bool:
    """Tell whether each new task knows its own key, and needs none that the copy has left out."""
    keys = copy.dask.get_all_external_keys()
    left_out = x.dask.get_all_external_keys() - keys
    for name in copy.dask.layers.keys() - x.dask.layers.keys():
        layer = copy.dask.layers[name]
        if isinstance(layer, Blockwise):  # whose tasks are all alike
            layer, _ = layer.cull({min(layer.get_output_keys())}, keys)
        if any(task.key != key or task.dependencies & left_out for key, task in layer.items()):
            return False
    return keys.issuperset(flatten(copy.__dask_keys__()))
