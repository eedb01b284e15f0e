"""The paper's criteria C1 to C3 on its eight GKLS classes, beside its own figures."""

import argparse
from statistics import fmean

from benchmarks import report, suites
from benchmarks.gkls import PUBLISHED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--classes", nargs="+", choices=PUBLISHED, default=PUBLISHED)
    classes = parser.parse_args().classes
    report.header(
        "C1: most trials. C2: boxes on that function. C3: average trials.",
        *("Class", "C1", "published", "C2", "published", "C3", "published", "C3 differs by"),
    )
    with suites.cores() as pool:
        for name in classes:
            runs, published = suites.run("paper", name, pool), PUBLISHED[name]
            worst, average = max(runs), fmean(run.trials for run in runs)
            pairs = zip((worst.trials, worst.boxes, round(average, 2)), published, strict=True)
            cells = [figure for pair in pairs for figure in pair]
            report.row([name, *cells, f"{average / published.average - 1:+.1%}"])


if __name__ == "__main__":
    main()
