"""How the hybrid's trials on the smooth problems change when f is scaled or shifted."""

from statistics import geometric_mean

from benchmarks import report, suites

DISTORTIONS = {
    "f": {},
    "f × 1e-9": {"scale": 1e-9},
    "f × 1e9": {"scale": 1e9},
    "f + 1e5": {"shift": 1e5},
}


def main() -> None:
    report.header(
        "The hybrid on the smooth problems", "Objective", "Geometric mean", "Change", "Solved"
    )
    plain = 0.0
    with suites.cores() as pool:
        for name, distortion in DISTORTIONS.items():
            runs = suites.run(pool, "hybrid", "smooth", **distortion)
            mean = geometric_mean(run.trials for run in runs)
            plain = plain or mean
            report.row(
                [name, f"{mean:.1f}", f"{mean / plain - 1:+.1%}", sum(r.solved for r in runs)]
            )


if __name__ == "__main__":
    main()
