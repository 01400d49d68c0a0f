"""What the programs of all releases share: their random numbers, and how results are recorded."""

import inspect
import json
from pathlib import Path

import numpy as np
import scipy
import xarray as xr

import xhurst

FOLDER = Path(__file__).parent / "data"


def normal(seed, shape):
    """Return normal numbers from a formula, which no library's random numbers can change."""
    state, uniform = seed, []
    for _ in range(np.prod(shape)):
        state = (6364136223846793005 * state + 1442695040888963407) % 2**64
        uniform.append(((state >> 40) + 0.5) / 2**24)
    return scipy.special.ndtri(uniform).reshape(shape)


def thinned(update):
    return update.isel(time=slice(None, None, 9))


def plain(result):
    """Return all that a program can read from a result, as JSON can hold it."""
    if isinstance(result, xr.Dataset):
        return {name: plain(variable)[variable.name] for name, variable in result.items()}
    variable = xr.DataArray(result)
    values = variable.values.astype("M8[s]").astype(str) if variable.dtype.kind == "M" else None
    described = {
        "dims": list(variable.dims),
        "coords": sorted(variable.coords),
        "type": "date" if values is not None else str(variable.dtype),
        "attrs": {key: np.asarray(value).tolist() for key, value in variable.attrs.items()},
        "values": (variable.values if values is None else values).tolist(),
    }
    return {variable.name or "": described}


def signatures():
    """Return the name, kind and default of each argument of everything that can be called."""
    found = {"hurst.plot": xr.DataArray.hurst.plot}
    found |= {f"Stream.{name}": getattr(xhurst.Stream, name) for name in ("update", "from_state")}
    for module in xhurst, xhurst.nulls, xhurst.plot, xhurst.simulate:
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    return {
        name: [
            [p.name, p.kind.name, repr(p.default)] for p in inspect.signature(f).parameters.values()
        ]
        for name, f in found.items()
        if callable(f) and f is not xhurst.HurstWarning
    }


def save(release, what, entries):
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    (FOLDER / f"{release}_{what}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def saved(release, what):
    return json.loads((FOLDER / f"{release}_{what}.json").read_text())
