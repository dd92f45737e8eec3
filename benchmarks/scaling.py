"""Long programs: time and memory of `--only upper`, checking included, and of a default run."""

import argparse
import tempfile
from pathlib import Path

from common import EXACTFP, measure

SIZES = (1_000, 10_000, 100_000)


def programs(operations: int) -> dict[str, tuple[str, list[str]]]:
    """Each kind of program with this many operations, and its ranges."""
    half = operations // 2
    coefficients = " ".join(f"{1 / (k + 2):.9f}" for k in range(half))
    return {
        "sum": (
            f"(FPCore ((x {operations})) (for ([i {operations}]) ([s 0 (+ s (ref x i))]) s))",
            ["--range", "x=0:1"],
        ),
        "dot product": (
            f"(FPCore ((x {half}) (y {half})) (for ([i {half}]) ([s 0 (+ s (* (ref x i) (ref y i)))]) s))",
            ["--range", "x=-1:1", "--range", "y=-1:1"],
        ),
        "Horner": (
            f"(FPCore (x) (let ([c (array {coefficients})]) (for ([i {half}]) ([p 1 (+ (* p x) (ref c i))]) p)))",
            ["--range", "x=0:0.9"],
        ),
        "recurrence": (
            f"(FPCore (y0 u) (while (< i {half}) ([i 0 (+ i 1)] [y y0 (+ (* 0.9 y) u)]) y))",
            ["--range", "y0=0:1", "--range", "u=0:1"],
        ),
    }


def main(sizes: list[int], default_run: bool) -> None:
    print(f"{'program':<12}{'operations':>11}{'seconds':>9}{'MB':>6}  {'growth':<12} status     lower         upper")
    with tempfile.TemporaryDirectory() as folder:
        for name in programs(2):
            previous = None
            for size in sizes:
                text, ranges = programs(size)[name]
                path = Path(folder, "long.fpcore")
                path.write_text(text)
                run = measure(
                    [*EXACTFP, "certify", path, *ranges, "--json", *([] if default_run else ["--only", "upper"])]
                )
                result = run.results[0]
                growth = (
                    previous and f"{run.seconds / previous.seconds:.1f}x, {run.megabytes / previous.megabytes:.1f}x"
                )
                bounds = f"{result['ieee']['lower'] or '':<13} {result['ieee']['upper']}"
                cost = f"{run.seconds:>9.1f}{run.megabytes:>6.0f}  {growth or '':<12}"
                print(f"{name:<12}{size:>11,}{cost} {result['status']:<10} {bounds}", flush=True)
                previous = run


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--default-run", action="store_true", help="ask for all bounds, not only the upper one")
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES, help="numbers of operations")
    arguments = parser.parse_args()
    main(arguments.sizes, arguments.default_run)
