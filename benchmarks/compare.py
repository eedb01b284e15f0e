"""Trials needed by our methods and by their peers, on the same problems in one run.

DIRECT, DIRECT-L, ISRES and TPE use no gradient, so their trials are cheaper than the others'.
"""

import argparse
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks import methods, real, report, suites
from benchmarks.gkls import PUBLISHED
from benchmarks.methods import Run
from benchmarks.peers import PEERS

# An unsolved problem counts as the cap, so these lower caps can only flatter the peers.
CAPS = dict.fromkeys(PEERS, 30_000) | {"TPE": 200}
QUICK_SUITES = ["real", "cec2006", "smooth", "2-simple", "2-hard", "3-simple"]
# Suites that are also reported as one.
UNIONS = [
    ("real", "real-aside"),
    ("constrained", "constrained-aside"),
    ("cec2006", "constrained", "constrained-aside"),
]

Results = Mapping[str, Sequence[Run]]  # By method.


def usual_methods(suite: str) -> list[str]:
    if suite in real.SUITES:
        return ["hybrid", "hybrid-residuals", "SLSQP", "L-BFGS-B", "basinhopping", "least_squares"]
    if suites.problems(suite)[0].limits:
        return ["hybrid", "SLSQP-scaled", "ISRES"]
    peers = ["MLSL", "multistart", "dual_annealing", "DIRECT", "DIRECT-L"]
    return ["hybrid", "paper", *peers, *(["TPE"] if suite == "smooth" else [])]


def restricted(results: Results, families: Collection[str]) -> Results:
    """The runs on these functions, of the methods that ran on them all."""
    return {
        method: [run for run in runs if run.family in families]
        for method, runs in results.items()
        if {run.family for run in runs} >= set(families)
    }


def over_best_peer(results: Results) -> dict[str, str]:
    """Each method's geometric mean, over the lowest of any peer."""
    means = {method: suites.mean(runs) for method, runs in results.items()}
    best = min((means[method] for method in means if method in PEERS), default=None)
    return {method: f"{mean / best:.2f}" if best else "" for method, mean in means.items()}


def print_means(title: str, results: Results) -> None:
    """C1 to C4 are the paper's criteria. C2 exists only for methods with its partition."""
    if not results:
        return
    first, ratios = next(iter(results)), over_best_peer(results)
    report.header(
        title,
        *("Method", "Solved", "Geometric mean", "Over the best peer's"),
        *("C1: most", "C2: boxes", "C3: average", f"C4: wins to losses against {first}"),
    )
    for method, runs in results.items():
        pairs = [(_cost(a), _cost(b)) for a, b in zip(runs, results[first], strict=True)]
        score = f"{sum(a < b for a, b in pairs)}:{sum(a > b for a, b in pairs)}"
        over, worst, average = report.over(runs), max(runs), fmean(run.trials for run in runs)
        criteria = f"{over}{worst.trials}", worst.boxes or "", f"{over}{average:.1f}", score
        mean = f"{over}{suites.mean(runs):.1f}"
        report.row([method, report.solved(runs), mean, ratios[method], *criteria])


def _cost(run: Run) -> float:
    return run.trials if run.solved else np.inf


def print_summary(names: Sequence[str], results: Results) -> None:
    """The means over all problems of these suites, and over the fits alone."""
    title, problems = " and ".join(names), [p for name in names for p in suites.problems(name)]
    print_means(title, restricted(results, {p.family for p in problems}))
    if fits := {p.family for p in problems if p.is_fit}:
        print_means(f"{title}: the fits", restricted(results, fits))


def print_families(suite: str, results: Results) -> None:
    hybrids = [method for method in results if method.startswith("hybrid")]
    report.header(
        f"{suite}: geometric mean by function, and the runs solved where that is not all",
        *("Function", "N", *results, *(f"{method} over its best peer" for method in hybrids)),
    )
    for family, N in {p.family: len(p.bounds) for p in suites.problems(suite)}.items():
        own = restricted(results, [family])
        cells = [_cell(own[method]) if method in own else "" for method in results]
        report.row([family, N, *cells, *map(over_best_peer(own).get, hybrids)])


def _cell(runs: Sequence[Run]) -> str:
    mean = f"{suites.mean(runs):.0f}"
    return f">{mean} ({sum(run.solved for run in runs)})" if report.over(runs) else mean


def joined(parts: Sequence[Results]) -> Results:
    shared = [method for method in parts[0] if all(method in part for part in parts)]
    return {method: [run for part in parts for run in part[method]] for method in shared}


def print_gkls(results: Mapping[str, Results]) -> None:
    names = list(next(iter(results.values())))
    report.header("GKLS: average trials over the paper's published average", "Class", *names)
    ratios = [
        [fmean(run.trials for run in runs) / PUBLISHED[name].average for runs in by_method.values()]
        for name, by_method in results.items()
    ]
    means = [geometric_mean(column) for column in zip(*ratios, strict=True)]
    for name, row in zip([*results, "Geometric mean"], [*ratios, means], strict=True):
        report.row([name, *(f"{ratio:.2f}" for ratio in row)])


def draw(results: Mapping[str, Results], path: Path) -> None:
    from matplotlib import colormaps
    from matplotlib.figure import Figure

    columns = min(len(results), 4)
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(3.4 * columns, 2.8 * rows + 0.5), layout="constrained")
    lines, palette = {}, colormaps["tab20"].colors
    colours = dict(zip(methods.NAMES, palette[::2] + palette[1::2], strict=False))
    for number, (suite, by_method) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(rows, columns, number, title=suite, xscale="log", ylim=(0, 102))
        axes.set(xlabel="trials", ylabel="solved, %")
        for method, runs in by_method.items():
            ends = [1, *sorted(run.trials for run in runs if run.solved), max(runs).trials]
            share = 100 * np.minimum(np.arange(len(ends)), len(ends) - 2) / len(runs)
            style = {"color": colours[method], "lw": 1 + (method == "hybrid")}
            [lines[method]] = axes.step(ends, share, where="post", **style)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=2 * columns)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a part of some of the suites")
    parser.add_argument("--suites", nargs="+", choices=suites.NAMES)
    parser.add_argument("--methods", nargs="+", choices=methods.NAMES)
    parser.add_argument("--plot", type=Path, default=Path("build/curves.png"))
    suites.add_processes_option(parser)
    options = parser.parse_args()
    results: dict[str, dict[str, list[Run]]] = {}
    with suites.cores(options.processes) as pool:
        for suite in options.suites or (QUICK_SUITES if options.quick else suites.NAMES):
            instances = (20 if suite in PUBLISHED else 1) if options.quick else None
            results[suite] = {}
            for method in options.methods or usual_methods(suite):
                cap = CAPS.get(method, 0)
                if runs := suites.run(method, suite, pool, instances=instances, cap=cap):
                    results[suite][method] = runs
            print_summary([suite], results[suite])
            if suite not in PUBLISHED:
                print_families(suite, results[suite])
    for names in UNIONS:
        if results.keys() >= set(names):
            print_summary(names, joined([results[name] for name in names]))
    if not options.quick and (classes := {c: results[c] for c in results if c in PUBLISHED}):
        print_gkls(classes)
    draw(results, options.plot)
    print(f"\nThe curves are in {options.plot}")


if __name__ == "__main__":
    main()
