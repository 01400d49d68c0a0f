"""`changes` and alarms, on series whose H is known. Run: python -m tests.studies.changes [part]"""

import sys
import warnings

import numpy as np
import ruptures

import xhurst
from tests.measure import table
from tests.scenarios import SCENARIOS, delays, scenario, stepped

SEED = 2026
CUTS = np.array([1900, 4200, 6100])
WINDOW, STEP = 257, 8  # of the rolling H that ruptures is given


def percent(condition):
    return f"{100 * float(np.mean(condition)):.1f}"


def batches(name, n, count):
    """Yield so many paths, in parts that fit in memory."""
    size = max(1, min(count, 2 * 10**7 // n))
    for part in range(count // size):
        yield scenario(name, n, size, [SEED, n, part, *name.encode()])[0]


def false_changes():
    rows = []
    for n, count in (512, 2000), (8192, 2000), (10**5, 400), (10**6, 100):
        cells = [
            np.concatenate([x.hurst.changes()["count"] for x in batches(name, n, count)])
            for name in SCENARIOS
        ]
        assert np.isfinite(cells).all()
        shares = (percent(own > 0) for own in [*cells, np.array(cells)])
        rows.append([f"{n:,}", f"{count:,}", *shares])
    table(["n", "paths", *SCENARIOS, "all"], rows)


def settings():
    cases = [{"alpha": alpha} for alpha in (0.001, 0.01, 0.2, 0.5)]
    cases += [{"segment": 4}, {"segment": 200}, {"scale": 4}, {"scale": 4, "segment": 8}]
    cases += [{"method": "block"}, {"method": "log"}]
    names = "fBm 0.05", "fBm 0.5", "fBm 0.95", "GARCH"
    paths = [next(batches(name, 2048, 4000)) for name in names]
    rows = [
        [
            ", ".join(f"`{key}={value!r}`" for key, value in case.items()),
            *(percent(x.hurst.changes(**case)["count"] > 0) for x in paths),
        ]
        for case in cases
    ]
    table(["", *names], rows)


def three_steps():
    rows = []
    for i, levels in enumerate([(0.4, 0.6, 0.4, 0.6), (0.2, 0.4, 0.6, 0.8), (0.9, 0.7, 0.9, 0.7)]):
        found = stepped(8192, levels, CUTS, 1000, SEED + i).hurst.changes()
        right = found["count"].values == 3
        own = found.isel(path=right, change=slice(3), regime=slice(4))
        rows.append(
            [
                ", ".join(map(str, levels)),
                percent(right),
                f"{np.median(abs(own.change_point - (CUTS - 1))):.0f}",
                percent((own.earliest <= CUTS - 1) & (CUTS - 1 <= own.latest)),
                f"{np.median(own.latest - own.earliest):.0f}",
                percent(abs(own.H - np.array(levels)) <= 1.96 * own.stderr),
            ]
        )
    header = ["counted rightly (%)", "median error", "interval covers (%)", "median width"]
    table(["H", *header, "H ± 1.96 stderr covers (%)"], rows)


def beside_ruptures():
    def rolling(x, method):
        return x.hurst.local(window=WINDOW, method=method, step=STEP).values

    def pelt(rows, penalty):
        search = ruptures.KernelCPD(kernel="linear", min_size=WINDOW // STEP)
        return [STEP * np.array(search.fit_predict(H, pen=penalty(H))[:-1]) for H in rows]

    def tuned(rows):
        low, high = 0.01, 10.0
        for _ in range(10):
            middle = np.sqrt(low * high)
            share = np.mean([len(own) > 0 for own in pelt(rows, lambda H, own=middle: own)])
            low, high = (middle, high) if share > 0.05 else (low, middle)
        return lambda H: high

    def by_changes(x):
        return [own[np.isfinite(own)] for own in x.hurst.changes().change_point.values]

    def by_ruptures(method, penalty):
        return lambda x: pelt(rolling(x, method), penalty)

    training, nulls = scenario("fBm 0.5", 8192, 200, SEED)[0], ("fBm 0.5", "fBm 0.2", "GARCH")
    tools = {
        "`changes`": by_changes,
        '`ruptures` on `"ratio"`, BIC': by_ruptures(
            "ratio", lambda H: 2 * H.var() * np.log(len(H))
        ),
    }
    for method in "ratio", "multiscale":
        penalty = tuned(rolling(training, method))
        tools[f'`ruptures` on `"{method}"`, tuned'] = by_ruptures(method, penalty)
    paths = [next(batches(name, 8192, 400)) for name in nulls]
    steps, rows = stepped(8192, (0.4, 0.6, 0.4, 0.6), CUTS, 400, SEED + 9), []
    for title, tool in tools.items():
        false = [percent([len(own) > 0 for own in tool(x)]) for x in paths]
        found = tool(steps)
        errors = [abs(own - (CUTS - 1)) for own in found if len(own) == 3]
        right = percent([len(own) == 3 for own in found])
        rows.append([title, *false, right, f"{np.median(errors):.0f}" if errors else ""])
    header = [f"false: {name} (%)" for name in nulls]
    table(["", *header, "counted rightly (%)", "median error"], rows)


def alarms(x, period):
    return xhurst.Stream(window=8, alarm=period).update(x).alarm


def false_alarms():
    periods, names = [10**3, 10**4, 10**5, 10**6], [*SCENARIOS, "fBm 0.05", "fBm 0.95"]
    columns = []
    for name in names:
        (x,) = batches(name, 10**6, 20)
        present = 0.5 if name == "half missing" else 1
        columns.append([abs(alarms(x, p)).sum().item() * p / (present * x.size) for p in periods])
    rows = [
        [f"{period:,}", *(f"{ratio:.2f}" for ratio in [*row, np.mean(row)])]
        for period, row in zip(periods, np.transpose(columns), strict=True)
    ]
    table(["`alarm`", *names, "all"], rows)


def delay():
    periods, rows = [10**4, 10**5, 10**9], []
    for i, levels in enumerate([(0.4, 0.6), (0.6, 0.4), (0.3, 0.1), (0.7, 0.9), (0.3, 0.7)]):
        row = ["{} to {}".format(*levels)]
        for cut in 2000, 10_000:
            x = stepped(cut + 2500, levels, [cut], 500, SEED + cut + i)
            row.append([f"{np.median(delays(alarms(x, p), cut)):.0f}" for p in periods])
        rows.append([row[0], *map(" / ".join, zip(*row[1:], strict=True))])
    table(["H", *(f"`alarm` = {period:,}" for period in periods)], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in false_changes, settings, three_steps, beside_ruptures, false_alarms, delay:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"### {part.__name__}\n")
            part()
