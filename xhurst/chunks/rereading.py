"""Read a source anew, so that no block waits in memory for a second use."""

from collections.abc import Hashable
from typing import Any

from dask.base import clone_key
from dask.blockwise import Blockwise
from dask.graph_manipulation import clone
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer

from xhurst.chunks.plan import Array, is_lazy


def reread(x: Array, seed: Hashable) -> Array:
    """Return the same array from tasks of its own."""
    if not is_lazy(x):
        return x
    graph = x.__dask_graph__()
    keys = graph.get_all_external_keys()

    def renamed(key: Any, task: Any) -> Any:
        # Dask renames what a tuple refers to, but not what a `Task` or an `Alias` does.
        if not hasattr(task, "dependencies"):
            return task
        inputs = {own: clone_key(own, seed) for own in task.dependencies if own in keys}
        inputs.pop(key, None)  # a result that is held by a cluster
        return task.substitute(inputs, key=clone_key(key, seed))

    layers = {
        name: layer
        if isinstance(layer, Blockwise)
        else MaterializedLayer({key: renamed(key, task) for key, task in layer.items()})
        for name, layer in graph.layers.items()
    }
    rebuild, arguments = x.__dask_postpersist__()
    return clone(rebuild(HighLevelGraph(layers, graph.dependencies), *arguments), seed=seed)
