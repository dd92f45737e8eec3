"""A default run on every FPBench program: its status and its time."""

import argparse
from collections import Counter

from common import EXACTFP, data_folder, measure


def main(jobs: list[int]) -> None:
    folder = data_folder() / "fpbench" / "benchmarks"
    runs = [measure([*EXACTFP, "certify", folder, "--json", *(["--jobs", str(n)] if n > 1 else [])]) for n in jobs]
    results = runs[0].results
    for result in results:
        reason = "" if result["status"] == "certified" else result["notes"][-1].replace(f"{folder}/", "")
        bounds = f"{result['ieee']['lower'] or '':<13} {result['ieee']['upper'] or '':<13}"
        print(f"{result['name'][:32]:<32} {result['status']:<10} {result['seconds']:>5.1f} s  {bounds} {reason[:110]}")
    statuses = Counter(result["status"] for result in results)
    no_range = sum("no finite range" in result["notes"][0] for result in results if result["status"] == "refused")
    print(f"{len(results)} programs: {dict(statuses)}; {no_range} of those refused have an input with no range")
    slowest = max(results, key=lambda result: result["seconds"])
    print(f"slowest: {slowest['name']}, {slowest['seconds']:.1f} s; tracebacks: {runs[0].output.count('Traceback')}")

    def without_times(run):
        return [result | {"seconds": 0} for result in run.results]

    for count, run in zip(jobs, runs):
        same = "the same results" if without_times(run) == without_times(runs[0]) else "OTHER RESULTS"
        print(f"--jobs {count}: {run.seconds:.0f} s, {runs[0].seconds / run.seconds:.2f} times as fast, {same}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, nargs="+", default=[1], help="a run for each of these numbers of processes")
    main(parser.parse_args().jobs)
