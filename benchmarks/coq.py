"""coqc on the proofs of the paper's nine: it must accept each in time, and reject each with either bound doubled."""

import argparse
import re
import shutil
import sys
import tempfile
from decimal import Decimal
from pathlib import Path

from common import EXACTFP, NINE, measure

EXAMPLES = Path(__file__).parents[1] / "examples"
LIMIT = 60
CLAIMS = ("ieee", "model")


def holds(name: str, folder: Path, axioms: set[str]) -> bool:
    proof = folder / f"{name}.v"
    (result,) = measure([*EXACTFP, "certify", EXAMPLES / f"{name}.fpcore", "--json", "--coq", proof]).results
    text = proof.read_text(encoding="utf-8")
    proof.write_text(text + "".join(f"Print Assumptions {each}_error_is_reached.\n" for each in CLAIMS), "utf-8")
    run = measure(["coqc", proof], LIMIT)
    axioms.update(re.findall(r"(?m)^(\w+\.[\w.]+)", run.output))
    rejected = []
    for about in CLAIMS:
        bound, definition = result[about]["lower"], f"Definition {about}_lower_bound : R := "
        proof.write_text(text.replace(definition + bound, f"{definition}{2 * Decimal(bound):e}"), "utf-8")
        # A crash or a timeout is no rejection.
        rejected.append("the statement is false" in measure(["coqc", proof], LIMIT).output)
    doubled = "".join(f"{'rejected' if each else 'NOT REJECTED':<15}" for each in rejected)
    print(f"{name:<12}{'REJECTED' if run.code else 'accepted':<10}{run.seconds:>5.1f} s   {doubled}", flush=True)
    return run.code == 0 and all(rejected)


def main(names: list[str]) -> None:
    if not shutil.which("coqc"):
        sys.exit("This needs coqc and Flocq. See docs/coq.md.")
    print(f"{'program':<12}{'proof':<10}{'coqc':>7}   {'ieee doubled':<15}model doubled")
    axioms: set[str] = set()
    with tempfile.TemporaryDirectory() as folder:
        outcomes = [holds(name, Path(folder), axioms) for name in names]
    print("axioms:", ", ".join(sorted(axioms)))
    sys.exit(not all(outcomes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(NINE), help="some of the nine; by default all")
    main(parser.parse_args().names)
