"""Whole default runs, one process for each row: how narrow the enclosures are, and whether the witnesses are real.

Each witness is run again with MPFR, and in Python's floats where they suffice. The baseline is uniform random testing,
given as many seconds as exactfp reports for its whole run, with all four bounds and their checking.
"""

import argparse
import json
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import replay
from common import EXACTFP, NINE, Run, benchmark_file, measure
from gmpy2 import mpq
from peers import Row, cell, number, program_label, ratio, report, select_rows

OF_ATTAINED, NINE_SHARE, MEDIAN_SHARE = 0.98, 0.90, 0.95
NINE_SECONDS, ROW_SECONDS = 5, 30
NINE_WIDTH, ROW_WIDTH = 0.001, 0.01
HEADER = (
    f"{'program':<38} inputs {'lower':>12} {'upper':>12} {'/upper':>7} {'/attained':>9} {'MPFR':>5} {'Python':>6}"
    f" {'random/lower':>12} {'samples':>8} {'model width':>11} {'seconds':>7}"
)


@dataclass(frozen=True)
class Outcome:
    """A check that was not made is None."""

    row: Row
    result: dict
    seconds: float
    by_mpfr: bool
    by_python: bool | None
    random: float | None
    samples: int | None
    repeats: bool | None

    @property
    def label(self) -> str:
        return f"{program_label(self.row)} ({self.row['inputs']})"

    def bound(self, about: str, side: str) -> float | None:
        return number((self.result[about] or {}).get(side))

    @property
    def share(self) -> float:
        return ratio(self.bound("ieee", "lower"), self.bound("ieee", "upper")) or 0.0

    @property
    def of_attained(self) -> float | None:
        return ratio(self.bound("ieee", "lower") or 0.0, number(self.row["attained"]))

    @property
    def of_random(self) -> float | None:
        return ratio(self.random, self.bound("ieee", "lower"))

    @property
    def model_width(self) -> float:
        return (ratio(self.bound("model", "upper"), self.bound("model", "lower")) or float("inf")) - 1


def run_exactfp(row: Row) -> tuple[Run, dict]:
    """The run and its certificate."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "certificate.json")
        options = [f"--name={row['name']}", "--inputs", row["inputs"], "--json", "-o", path]
        run = measure([*EXACTFP, "certify", benchmark_file(row["file"]), *options])
        if len(run.results) != 1 or not path.exists():
            sys.exit(f"exactfp gave no certificate for {program_label(row)}:\n{run.output}")
        return run, json.loads(path.read_text())


def replayed(result: dict, certificate: dict) -> tuple[bool, bool | None]:
    """Whether the printed witness is admissible and has the claimed error: by MPFR, and in Python's floats."""
    program, ieee = certificate["program"], result["ieee"]
    claims = [mpq(each["bound"]) for each in certificate["claims"] if each["evidence"]["kind"] == "witness"]
    if not claims:
        return False, None
    claimed = max(*claims, mpq(ieee["lower"]))
    point = [mpq(ieee["witness"][entry["name"]]) for entry in program["inputs"]]
    by_mpfr, by_python = replay.mpfr_error(program, point), replay.python_error(program, point)
    holds = replay.is_admissible(program, point) and claimed <= by_mpfr
    return holds and by_mpfr <= mpq(ieee["upper"] or by_mpfr), None if by_python is None else by_python == by_mpfr


def examine(row: Row, baseline: bool, repeat: bool) -> Outcome:
    run, certificate = run_exactfp(row)
    (result,) = run.results
    random = samples = repeats = None
    if baseline:
        error, samples = replay.random_testing(certificate["program"], result["seconds"])
        random = float(error)
    if repeat:
        second, its_certificate = run_exactfp(row)
        repeats = second.results[0] | {"seconds": 0} == result | {"seconds": 0} and its_certificate == certificate
    return Outcome(row, result, run.seconds, *replayed(result, certificate), random, samples, repeats)


def table_line(each: Outcome) -> str:
    words = {True: "ok", False: "WRONG", None: "-"}
    return (
        f"{program_label(each.row):<38} {each.row['inputs']:<6} {cell(each.bound('ieee', 'lower'), 12, '.6e')}"
        f" {cell(each.bound('ieee', 'upper'), 12, '.6e')} {each.share:>7.4f} {cell(each.of_attained, 9, '.4f')}"
        f" {words[each.by_mpfr]:>5} {words[each.by_python]:>6} {cell(each.of_random, 12, '.4f')}"
        f" {cell(each.samples, 8, '.1e')} {each.model_width:>11.4%} {each.seconds:>7.2f}"
    )


def report_all(checks: dict[str, bool | None], what: str) -> None:
    made = {label: holds for label, holds in checks.items() if holds is not None}
    if made:
        failed = [label for label, holds in made.items() if not holds]
        report(not failed, f"{what}: {len(made) - len(failed)} of {len(made)} rows", failed)


def report_extreme(values: dict[str, float], what: str, style: str, *, least=None, most=None) -> None:
    if values:
        worst = (min if most is None else max)(values, key=values.__getitem__)
        misses = [f"{label}: {x:{style}}" for label, x in values.items() if (x < least if most is None else x > most)]
        target = f"at least {least:{style}}" if most is None else f"at most {most:{style}}"
        report(not misses, f"{what}, of {len(values)} rows: {values[worst]:{style}}, {worst} ({target})", misses)


def summarize_witnesses(outcomes: list[Outcome]) -> None:
    print(f"\nThe IEEE enclosure, on {len(outcomes)} rows:")
    report_all({each.label: each.result["status"] == "certified" for each in outcomes}, "certified")
    report_all({each.label: each.by_mpfr for each in outcomes}, "admissible, with the claimed error under MPFR")
    report_all({each.label: each.by_python for each in outcomes}, "the same error in Python's floats")
    known = [each for each in outcomes if each.row["attained"]]
    margins = {each.label: each.of_attained for each in known}
    report_extreme(margins, "least lower / attained", ".4f", least=OF_ATTAINED)
    if known:
        above, equal = sum(x > 1 for x in margins.values()), sum(x == 1 for x in margins.values())
        report(2 * above > len(known), f"above attained on {above} of {len(known)} rows, equal on {equal} (most above)")
        middle = median(each.share for each in known)
        report(middle >= MEDIAN_SHARE, f"median lower / upper on those rows: {middle:.4f} (at least {MEDIAN_SHARE})")
    nine = [each for each in outcomes if each.row["name"] in NINE]
    shares = {each.label: each.share for each in nine if each.row["inputs"] == "real"}
    report_extreme(shares, "least lower / upper on the nine, real inputs", ".4f", least=NINE_SHARE)
    report_extreme({each.label: each.seconds for each in nine}, "most seconds on the nine", ".2f", most=NINE_SECONDS)
    report_extreme({each.label: each.seconds for each in outcomes}, "most seconds", ".2f", most=ROW_SECONDS)
    report_all({each.label: each.repeats for each in outcomes}, "the same bounds and certificate in a second run")
    if outcomes[0].repeats is None:
        print("  No row was run twice. Pass --repeat for that.")
    print("  Seconds are wall time of the whole process. The widest enclosures, as lower / upper:")
    for each in sorted(outcomes, key=lambda each: each.share)[:10]:
        print(f"    {each.share:.4f}  {each.label}")


def summarize_model(outcomes: list[Outcome]) -> None:
    known = [each for each in outcomes if each.row["model"]]
    print(f"\nThe model's enclosure, on the {len(known)} rows with a sampled maximum:")
    for among_nine, where, most in ((True, "on the nine", NINE_WIDTH), (False, "elsewhere", ROW_WIDTH)):
        widths = {each.label: each.model_width for each in known if (each.row["name"] in NINE) == among_nine}
        report_extreme(widths, f"greatest width {where}", ".4%", most=most)
    margins = {each.label: (each.bound("model", "upper") or 0.0) / float(each.row["model"]) for each in known}
    report_extreme(margins, "least upper end / sampled maximum", ".7f", least=1)


def summarize_baseline(outcomes: list[Outcome]) -> None:
    ratios = sorted(each.of_random for each in outcomes if each.of_random is not None)
    if ratios:
        print("\nUniform random testing, for the seconds of exactfp's whole default run:")
        print(f"  its error / the witness's: least {ratios[0]:.4f}, median {median(ratios):.4f}, most {ratios[-1]:.4f}")
        print(f"  it beats the witness on {sum(x > 1 + 1e-6 for x in ratios)} of {len(ratios)} rows")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", metavar="REGEX", default="", help="search row names like 'rosa/doppler1 real'")
    parser.add_argument("--no-baseline", action="store_true", help="leave out random testing")
    parser.add_argument("--repeat", action="store_true", help="run each row twice, and compare the results")
    arguments = parser.parse_args()
    rows, outcomes = select_rows(arguments.rows), []
    print(HEADER, flush=True)
    for row in rows:
        outcomes.append(examine(row, not arguments.no_baseline, arguments.repeat))
        print(table_line(outcomes[-1]), flush=True)
    summarize_witnesses(outcomes)
    summarize_model(outcomes)
    summarize_baseline(outcomes)


if __name__ == "__main__":
    main()
