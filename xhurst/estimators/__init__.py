"""The formulas, in NumPy.

Squared increments are summed in cells of time. A window, a segment, a side of a change, a whole
series and a stream's past are each a weighting of those cells. A method turns weighted sums into H
and its errors.

    what is summed    `increments.py`; `cells.py` for even samples, `triples.py` for uneven ones
    the weightings    `local.py`, `segments.py`, `overall.py`; for a fit to a variogram, `fitted.py`
    the methods       `ratio.py`, `log.py`, `block.py`, `linearized.py`, `multiscale.py`,
                      `nugget.py` and `auto/`, which `registry.py` lists
"""
