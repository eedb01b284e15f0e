"""Trials needed by our methods and by their peers, on the same problems in one run.

DIRECT, DIRECT-L and TPE use no gradient, so their trials are cheaper than the others'.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks import report, suites
from benchmarks.gkls import PUBLISHED
from benchmarks.methods import OURS, PEERS, Run

# An unsolved problem counts as the cap, so these lower caps can only flatter the peers.
PEER_CAP = 30_000
TPE_CAP = 200
QUICK_SUITES = ["smooth", "2-simple", "2-hard", "3-simple"]
QUICK_EVERY = 5

Results = Mapping[str, Sequence[Run]]  # By method.


def print_suite(suite: str, results: Results) -> None:
    """C1 to C4 are the paper's criteria. C2 exists only for methods with its partition."""
    report.header(
        suite,
        *("Method", "Solved", "Geometric mean", "C1: most", "C2: boxes", "C3: average"),
        "C4: wins to losses against hybrid",
    )
    for method, runs in results.items():
        trials, worst = [run.trials for run in runs], max(runs)
        pairs = [(_cost(a), _cost(b)) for a, b in zip(runs, results["hybrid"], strict=True)]
        score = f"{sum(a < b for a, b in pairs)}:{sum(a > b for a, b in pairs)}"
        over = "" if all(run.solved for run in runs) else ">"
        solved = f"{sum(run.solved for run in runs)}/{len(runs)}"
        means = f"{over}{geometric_mean(trials):.1f}", f"{over}{fmean(trials):.1f}"
        report.row(
            [method, solved, means[0], f"{over}{worst.trials}", worst.boxes or "", means[1], score]
        )


def _cost(run: Run) -> float:
    return run.trials if run.solved else np.inf


def print_families(suite: str, results: Results, every: int) -> None:
    families = [problem.family for problem in suites.problems(suite)[::every]]
    report.header(f"{suite}: geometric mean by function", "Function", *results)
    for family in dict.fromkeys(families):
        cells = []
        for runs in results.values():
            own = [run for run, name in zip(runs, families, strict=True) if name == family]
            over = "" if all(run.solved for run in own) else ">"
            cells.append(f"{over}{geometric_mean(run.trials for run in own):.0f}")
        report.row([family, *cells])


def print_gkls(results: Mapping[str, Results]) -> None:
    methods = list(next(iter(results.values())))
    report.header("GKLS: average trials over the paper's published average", "Class", *methods)
    ratios = [
        [fmean(run.trials for run in runs) / PUBLISHED[name].average for runs in by_method.values()]
        for name, by_method in results.items()
    ]
    means = [geometric_mean(column) for column in zip(*ratios, strict=True)]
    for name, row in zip([*results, "Geometric mean"], [*ratios, means], strict=True):
        report.row([name, *(f"{ratio:.2f}" for ratio in row)])


def draw(results: Mapping[str, Results], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = min(len(results), 4)
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(3.4 * columns, 2.8 * rows + 0.5), layout="constrained")
    lines = {}
    for number, (suite, by_method) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(rows, columns, number, title=suite, xscale="log", ylim=(0, 102))
        axes.set(xlabel="trials", ylabel="solved, %")
        for method, runs in by_method.items():
            ends = [1, *sorted(run.trials for run in runs if run.solved), max(runs).trials]
            share = 100 * np.minimum(np.arange(len(ends)), len(ends) - 2) / len(runs)
            style = {"color": f"C{[*OURS, *PEERS].index(method)}", "lw": 1 + (method == "hybrid")}
            [lines[method]] = axes.step(ends, share, where="post", **style)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="every fifth problem of four suites")
    parser.add_argument("--suites", nargs="+", choices=suites.NAMES)
    parser.add_argument("--methods", nargs="+", choices=[*OURS, *PEERS], default=[*OURS, *PEERS])
    parser.add_argument("--plot", type=Path, default=Path("build/curves.png"))
    options = parser.parse_args()
    every = QUICK_EVERY if options.quick else 1
    results: dict[str, dict[str, list[Run]]] = {}
    with suites.cores() as pool:
        for suite in options.suites or (QUICK_SUITES if options.quick else suites.NAMES):
            results[suite] = {}
            for method in dict.fromkeys(["hybrid", *options.methods]):
                if method != "TPE" or suite == "smooth":
                    cap = TPE_CAP if method == "TPE" else PEER_CAP if method in PEERS else 0
                    results[suite][method] = suites.run(pool, method, suite, every=every, cap=cap)
            print_suite(suite, results[suite])
            if suite not in PUBLISHED:
                print_families(suite, results[suite], every)
    if every == 1 and (classes := {name: results[name] for name in results if name in PUBLISHED}):
        print_gkls(classes)
    draw(results, options.plot)
    print(f"\nThe curves are in {options.plot}")


if __name__ == "__main__":
    main()
