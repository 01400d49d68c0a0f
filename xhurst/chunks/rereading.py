"""Read a source anew, so that no block waits in memory for a second use."""

from collections.abc import Hashable
from copy import deepcopy
from typing import Any

import dask.array as da
import numpy as np
from dask.base import clone_key
from dask.blockwise import Blockwise
from dask.core import istask
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer

from xhurst.chunks.plan import Array

_GENERATORS = np.random.BitGenerator, np.random.Generator, np.random.RandomState


class _Kept(MaterializedLayer):
    """Results that are small and dear, which every reading shares."""


def keep(x: Array) -> Array:
    """Return an array that `reread` will not compute again."""
    name = f"kept-{x.name}"
    aliases = _Kept({(name, *place): (x.name, *place) for place in np.ndindex(x.numblocks)})
    graph = HighLevelGraph.from_collections(name, aliases, [x])
    return da.Array(graph, name, x.chunks, meta=x._meta)


def turns(x: Array) -> Array:
    """Return a root for each block, which does nothing.

    Reads that all wait for one result would run in one go once it is there, however far behind
    the other inputs of their consumers are. With a root each, they take turns with those.
    """
    name = f"turn-{x.name}"
    tasks: dict[Any, Any] = {(name, *place): (int,) for place in np.ndindex(x.numblocks)}
    return da.Array(HighLevelGraph.from_collections(name, tasks), name, x.chunks, meta=x._meta)


def reread(x: Array, seed: Hashable) -> Array:
    """Return the same array from tasks of its own. What is in memory already stays shared."""
    graph = x.__dask_graph__()
    own, shared = _split(graph, x.name)
    if not own:
        return x
    keys = {key for name in own for key in graph.layers[name].get_output_keys()}
    layers = {name: graph.layers[name] for name in shared}
    inputs = {name: graph.dependencies[name] for name in shared}
    renamed = {name: str(clone_key(name, seed)) for name in own}
    for name, new in renamed.items():
        layers[new] = _clone(graph.layers[name], keys, seed)
        inputs[new] = {renamed.get(other, other) for other in graph.dependencies[name]}
    return da.Array(HighLevelGraph(layers, inputs), clone_key(x.name, seed), x.chunks, meta=x._meta)


def _split(graph: HighLevelGraph, top: str) -> tuple[set[str], set[str]]:
    """Return the layers to repeat, and those to share. One may serve in both ways."""
    own, shared = set[str](), set[str]()
    waiting = [(top, False)]
    while waiting:
        name, below_shared = waiting.pop()
        if name in (shared if below_shared else own):
            continue
        share = below_shared or _is_shared(graph.layers[name], graph.dependencies[name])
        (shared if share else own).add(name)
        waiting += [(other, share) for other in graph.dependencies[name]]
    return own, shared


def _is_shared(layer: Layer, inputs: set[str]) -> bool:
    if inputs or isinstance(layer, Blockwise):
        return isinstance(layer, _Kept)
    return not any(map(istask, layer.values()))


def _clone(layer: Layer, keys: set[Any], seed: Hashable) -> Layer:
    def renamed(key: Any, task: Any) -> Any:
        arguments = task if isinstance(task, tuple) else getattr(task, "args", ())
        if any(isinstance(own, _GENERATORS) for own in arguments):
            task = deepcopy(task)  # or the second reading would go on from the first one's state
        # Dask renames what a tuple refers to, but not what a `Task` or an `Alias` does.
        if not hasattr(task, "dependencies"):
            return task
        inputs = {own: clone_key(own, seed) for own in task.dependencies if own in keys}
        inputs.pop(key, None)  # a result that is held by a cluster
        return task.substitute(inputs, key=clone_key(key, seed))

    annotations = layer.annotations
    if not isinstance(layer, Blockwise):
        layer = MaterializedLayer({key: renamed(key, task) for key, task in layer.items()})
    layer, _ = layer.clone(keys, seed)
    layer.annotations = annotations
    return layer
