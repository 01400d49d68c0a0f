"""Read a source a second time, so that no block waits in memory for its second use."""

from collections.abc import Hashable
from copy import deepcopy
from typing import Any

import dask.array as da
import numpy as np
from dask.base import clone_key, tokenize
from dask.blockwise import Blockwise
from dask.core import istask
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer

from xhurst.chunks.plan import Array, is_lazy

_GENERATORS = np.random.BitGenerator, np.random.Generator, np.random.RandomState


class _SharedLayer(MaterializedLayer):
    """Marks small but expensive results, which all readings share instead of recomputing."""


def mark_shared(x: Array) -> Array:
    """Return an array that `reread` will not compute again."""
    name = f"kept-{x.name}"
    aliases = _SharedLayer({(name, *index): (x.name, *index) for index in np.ndindex(x.numblocks)})
    graph = HighLevelGraph.from_collections(name, aliases, [x])
    return da.Array(graph, name, x.chunks, meta=x._meta)


def root_tasks(x: Array) -> Array:
    """Return a no-op root task (a task without inputs) for each block.

    Reads that all wait for one result would run at once when it is ready, and their blocks would
    pile up until the consumers' other inputs catch up. With a root each, the scheduler interleaves
    them with those inputs.
    """
    name = f"turn-{x.name}"
    tasks: dict[Any, Any] = {(name, *index): (int,) for index in np.ndindex(x.numblocks)}
    return da.Array(HighLevelGraph.from_collections(name, tasks), name, x.chunks, meta=x._meta)


def read_twice(x: Array, purpose: Any) -> tuple[Array, Array]:
    """Return the array for a first pass, and for a second."""
    if not is_lazy(x):
        return x, x
    token = tokenize(x, purpose)
    return reread(x, ("first", token)), reread(x, ("second", token))


def reread(x: Array, seed: Hashable) -> Array:
    """Return the same array, computed by separate tasks. Data already in memory stays shared."""
    graph = x.__dask_graph__()
    cloned, shared = _split(graph, x.name)
    if not cloned:
        return x
    keys = {key for name in cloned for key in graph.layers[name].get_output_keys()}
    layers = {name: graph.layers[name] for name in shared}
    inputs = {name: graph.dependencies[name] for name in shared}
    renamed = {name: str(clone_key(name, seed)) for name in cloned}
    for name, new in renamed.items():
        layers[new] = _clone(graph.layers[name], keys, seed)
        inputs[new] = {renamed.get(other, other) for other in graph.dependencies[name]}
        inputs[new] |= _arguments(graph, name)
    return da.Array(HighLevelGraph(layers, inputs), clone_key(x.name, seed), x.chunks, meta=x._meta)


def _split(graph: HighLevelGraph, top: str) -> tuple[set[str], set[str]]:
    """Return the layers to clone, and those to share. A layer may be in both sets."""
    cloned, shared = set[str](), set[str]()
    waiting = [(top, False)]
    while waiting:
        name, below_shared = waiting.pop()
        if name in (shared if below_shared else cloned):
            continue
        share = below_shared or _is_shared(graph.layers[name], graph.dependencies[name])
        (shared if share else cloned).add(name)
        arguments = _arguments(graph, name)
        waiting += [(other, share or other in arguments) for other in graph.dependencies[name]]
    return cloned, shared


def _arguments(graph: HighLevelGraph, name: str) -> set[str]:
    """Return the inputs that every block of a layer takes whole, such as a Delayed argument.

    They must be shared, since a clone does not rename the keys inside its task.
    """
    if not isinstance(layer := graph.layers[name], Blockwise):
        return set()
    return set(graph.dependencies[name]) - {k for k, index in layer.indices if index is not None}


def _is_shared(layer: Layer, inputs: set[str]) -> bool:
    if isinstance(layer, Blockwise | _SharedLayer):
        return isinstance(layer, _SharedLayer)
    # What is not Dask's own, such as a cluster's P2P shuffle, may hold state and hidden keys. More
    # memory is better than a copy that fails.
    if not _is_dasks(layer) or not all(_is_dasks(t) for t in layer.values() if _is_node(t)):
        return True
    return not inputs and not any(map(istask, layer.values()))


def _is_dasks(thing: object) -> bool:
    return type(thing).__module__.partition(".")[0] == "dask"


def _is_node(task: object) -> bool:
    """Tell a `Task` or an `Alias` from a tuple, a key or data."""
    return hasattr(task, "dependencies")


def _clone(layer: Layer, keys: set[Any], seed: Hashable) -> Layer:
    def renamed(key: Any, task: Any) -> Any:
        arguments = task if isinstance(task, tuple) else getattr(task, "args", ())
        if any(isinstance(arg, _GENERATORS) for arg in arguments):
            # Otherwise the second reading would continue from the first one's random state.
            task = deepcopy(task)
        # Dask renames what a tuple refers to, but not what a `Task` or an `Alias` does.
        if not _is_node(task):
            return task
        inputs = {dep: clone_key(dep, seed) for dep in task.dependencies if dep in keys}
        inputs.pop(key, None)  # a result persisted on a cluster refers to its own key
        return task.substitute(inputs, key=clone_key(key, seed))

    annotations = layer.annotations
    if not isinstance(layer, Blockwise):
        layer = MaterializedLayer({key: renamed(key, task) for key, task in layer.items()})
    layer, _ = layer.clone(keys, seed)
    layer.annotations = annotations
    return layer
