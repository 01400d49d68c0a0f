"""How far a trailing "auto" moves when the first row of the record is dropped, and why.

Run: python -m tests.studies.start

The fit is renewed at the end of each cell, and cells are counted from the first row. Without that
row they end a day later, so on one day in each cell only one of the two records has been refitted.
The runs in which jumps are looked for move too, so the study is repeated without that rule.
"""

import warnings
from unittest import mock

import numpy as np
from arch.data import nasdaq, sp500, wti

import xhurst
from tests.measure import table
from xhurst.estimators import cells

SETTLED = 2000  # rows, after which the first is long out of the window


def panels():
    real = sp500.load().Close, nasdaq.load().Close, wti.load().DCOILWTICO.dropna()
    yield "S&P 500, Nasdaq, oil", np.log([prices.values[-5000:] for prices in real])
    yield "100 walks, t(3)", np.random.default_rng(0).standard_t(3, (100, 5000)).cumsum(axis=1)


def moves(x, window):
    """Return how far H moves, by series and day, which days end a cell, and the usual stderr."""
    options = {"method": "auto", "side": "past", "window": window}
    whole, cut = xhurst.local(x, full=True, **options), xhurst.local(x[:, 1:], **options)
    moved = abs(whole.H.values[:, SETTLED:] - cut.values[:, SETTLED - 1 :])
    ends = np.arange(SETTLED + 1, x.shape[1] + 1) % cells.whole_runs(window / 32, 1) == 0
    return moved, ends, float(whole.stderr.median())


def main():
    rows = []
    for name, x in panels():
        for window in 250, 750:
            moved, ends, stderr = moves(x, window)
            with mock.patch.object(cells, "JUMP_RATIO", np.inf):
                no_rule = moves(x, window)[0]
            figures = (
                stderr,
                np.sqrt(np.mean(moved**2)),
                *(y[:, days].max() for y in (moved, no_rule) for days in (ends, ~ends)),
            )
            rows.append([name, window, *(f"{figure:.3f}" for figure in figures)])
    largest = ["most, as a cell ends", "on other days", "as it ends, without jumps", "other days"]
    table(["data", "window", "stderr", "RMS move", *largest], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    main()
