"""Size, power and coverage of the tests and intervals. Run: python -m tests.studies.inference"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy import stats

import xhurst
from tests import oracles
from tests.measure import table
from tests.scenarios import SCENARIOS, covered, hill, integral_covered, rejected, scenario, step

PATHS = 2000
LENGTHS = 256, 2048, 16384
METHODS = "block", "linearized", "log"
CLASSES = "constant", "linear", "increasing", "unimodal"


def measure(paths, H):
    """Yield the table, the row and the figure for one scenario."""
    hurst = paths.hurst
    for method in METHODS:
        yield (
            "Constancy: true nulls rejected",
            method,
            rejected(hurst.constancy_test(method=method)),
        )
    title = "Goodness of fit: true nulls rejected"
    for null in CLASSES:
        yield title, f"block, {null}", rejected(hurst.goodness_of_fit(null))
    yield title, "block, the true curve", rejected(hurst.goodness_of_fit(H))
    for method in METHODS[1:]:
        yield title, f"{method}, linear", rejected(hurst.goodness_of_fit("linear", method=method))
    title = "`overall`: 95 % intervals that cover"
    for method in "ratio", "multiscale", "block", "log":
        yield title, method, covered(hurst.overall(method=method, full=True), H)
    yield title, "ratio, gaussian", covered(hurst.overall(variance="gaussian", full=True), H)
    title = "`integrated`: 95 % intervals that cover, the worst of u = 0.1, 0.5 and 1"
    for method in METHODS:
        yield title, method, min(integral_covered(paths, H, method=method))
    for method in METHODS[:2]:
        yield (
            title,
            f"{method}, gaussian",
            min(integral_covered(paths, H, method=method, variance="gaussian")),
        )


def levels():
    results = defaultdict(lambda: defaultdict(list))
    for n in LENGTHS:
        for seed, name in enumerate(SCENARIOS):
            for title, row, share in measure(*scenario(name, n, PATHS, [n, seed])):
                results[title][row, n].append(f"{100 * share:.1f}")
    for title, rows in results.items():
        order = list(dict.fromkeys(row for row, _ in rows))
        print(f"### {title} (%)\n")
        table(["", "n", *SCENARIOS], [[row, n, *rows[row, n]] for row in order for n in LENGTHS])


def power():
    print("### Power (%)\n")
    columns = defaultdict(list)
    lengths = sorted([*LENGTHS, 4096])
    for n in lengths:
        stepped, hilly = (
            xhurst.simulate.ito_mbm(n, H, size={"path": PATHS}, seed=n) for H in (step, hill)
        )
        for method in METHODS:
            columns[f"step: constancy, {method}"].append(
                stepped.hurst.constancy_test(method=method)
            )
        for method in METHODS:
            columns[f"hill: linear, {method}"].append(
                hilly.hurst.goodness_of_fit("linear", method=method)
            )
        for null in "increasing", "unimodal":
            columns[f"hill: {null}, block"].append(hilly.hurst.goodness_of_fit(null))
        bound = hilly[:200].hurst.goodness_of_fit("linear", calibration="bound")
        columns["hill: linear, block, bound (200 paths)"].append(bound)
    rows = [[name, *(f"{100 * rejected(t):.1f}" for t in tests)] for name, tests in columns.items()]
    table(["", *(f"n = {n}" for n in lengths)], rows)


def multiscale():
    """Its levels at other lengths, and its power beside the default's."""
    rows, options = defaultdict(list), {"method": "multiscale"}
    lengths = 512, 1024, 8192
    for n in lengths:
        for seed, name in enumerate(SCENARIOS):
            paths, H = scenario(name, n, 2 * PATHS if n < 8192 else PATHS, [n, seed, 1])
            shares = {
                "constancy: rejected": rejected(paths.hurst.constancy_test(**options)),
                "linear: rejected": rejected(paths.hurst.goodness_of_fit("linear", **options)),
                "the true curve: rejected": rejected(paths.hurst.goodness_of_fit(H, **options)),
                "integral: covered": min(integral_covered(paths, H, **options)),
            }
            for row, share in shares.items():
                rows[row, n].append(f"{100 * share:.1f}")
    print("### The multiscale method (%)\n")
    table(
        ["", "n", *SCENARIOS], [[row, f"{n:,}", *rows[row, n]] for row in shares for n in lengths]
    )
    lengths, rows = (256, 512, 1024), defaultdict(list)
    for n in lengths:
        stepped, hilly = (
            xhurst.simulate.ito_mbm(n, H, size={"path": 2 * PATHS}, seed=n + 1)
            for H in (step, hill)
        )
        for method in "multiscale", "block":
            tests = {
                "step: constancy": stepped.hurst.constancy_test(method=method),
                "hill: linear": hilly.hurst.goodness_of_fit("linear", method=method),
            }
            for name, test in tests.items():
                rows[f"{name}, {method}"].append(f"{100 * rejected(test):.1f}")
    table(["", *(f"n = {n:,}" for n in lengths)], [[row, *rows[row]] for row in sorted(rows)[::-1]])


def limit_theorem():
    print("### The limit theorem\n")
    curves = {
        "0.45 + 0.1u": lambda u: 0.45 + 0.1 * u,
        "0.5 + 0.3 sin 4πu": lambda u: 0.5 + 0.3 * np.sin(4 * np.pi * u),
        "0.7, then 0.3": lambda u: np.where(u <= 0.5, 0.7, 0.3),
    }
    rows = []
    for (name, curve), n in ((c, n) for c in curves.items() for n in (2048, 16384, 131072)):
        H = curve(np.arange(1, n + 1) / n)
        paths = xhurst.simulate.ito_mbm(n, H, size={"path": 1000}, seed=n)
        total = sum(oracles.tau2(h) for h in curve((np.arange(100) + 0.5) / 100)) / 100
        row = [name, n]
        for method in METHODS[1::-1]:
            errors = paths.hurst.integrated(method=method).values[:, 4:] - H[4:].cumsum() / (n - 4)
            errors *= np.sqrt((n - 4) / total)
            end, largest = errors[:, -1], abs(errors).max(axis=1)
            # 2.2414 is the 95 % point of sup |W| on [0, 1].
            row += [f"{end.mean():.2f} ± {end.std():.2f}", f"{100 * (largest > 2.2414).mean():.1f}"]
            row += [f"{stats.kstest(end, 'norm').statistic:.3f}"] * (method == "linearized")
        rows.append(row)
    header = [
        "H(u)",
        "n",
        "linearized: end",
        "outside (%)",
        "KS distance",
        "block: end",
        "outside (%)",
    ]
    table(header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in levels, power, multiscale, limit_theorem:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
