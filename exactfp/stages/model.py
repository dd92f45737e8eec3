"""The model's enclosure: a point from below, and a cover from above."""

from typing import Any

import numpy as np

from certify.endpoints import rational
from certify.errors import Rejected
from certify.interval import Interval
from exactfp.clock import Clock
from exactfp.ledger import Ledger
from exactfp.options import Options
from exactfp.readers.source import Kernel
from exactfp.search.bisection import Bisection
from exactfp.search.failure import admissible
from exactfp.stages.refinement import LARGE, Refinement

_QUICK_NODES = 8000


def run(kernel: Kernel, ledger: Ledger, options: Options, clock: Clock) -> None:
    program = ledger.program
    # Where the model is undefined, that changes the status only if it was asked for by name.
    missing = ledger.notes.append if options.asks_for_all else ledger.give_up
    branch = next((k for k in program.needed_for([program.result]) if program.nodes[k].op == "if"), None)
    if branch is not None:
        missing(f"no model bounds: the model does not cover the branch on {kernel.describe(branch)}")
        return
    if options.asks_for_all and len(program.nodes) > _QUICK_NODES:
        missing("no model bounds: they would not be quick for a program this long. Ask for them with --only model")
        return
    if clock.expired():
        ledger.give_up(f"no model bounds: {clock.reason} came first")
        return
    refinement = Refinement(ledger, "model", options, clock)
    refinement.refine()
    if refinement.conclude() is None:
        node = refinement.failure.node if refinement.failure else refinement.suspect()
        cause = "no finite bound was found" if node is None else f"it may be undefined in {kernel.describe(node)}"
        (ledger.give_up if clock.expired(0.8) else missing)(f"no model bounds: {cause}")
        return
    if refinement.stopped_by:
        ledger.give_up(f"the model's bounds are proven, but {refinement.stopped_by} ended their refinement early")
    search = refinement.search if len(program.nodes) <= LARGE else Bisection(program, "model", "approx", [])
    if search is None or not _prove_point(ledger, search):
        missing("no model lower bound: no input was found that meets the precondition")


def _prove_point(ledger: Ledger, search: Bisection) -> bool:
    inputs = [entry._replace(format=None) for entry in ledger.program.inputs]
    worst = search.exact_box(int(np.argmax(search.bounds)))
    points = [[rational(float(x)) for x in point] for point in search.best_points]
    for rough in [*points, [(lo + hi) / 2 for lo, hi in worst]]:
        point = [admissible(entry, x) for entry, x in zip(inputs, rough)]
        try:
            ledger.prove(
                "model", "lower", {"kind": "point", "input": list(map(str, point)), "signs": _signs(search, point)}
            )
        except Rejected:
            continue
        return True
    return False


def _signs(search: Bisection, point: list[Any]) -> str:
    """Each error variable pushes the result the way that the literals' errors do."""
    scout, program = search.scout, search.program
    scout.first_probe = 0
    scout.bounds(Interval.of(scout.ends, *point, rational(0))[:-1, None])
    side = 1 if scout.extremes[0].range.hi[0] >= scout.extremes[1].range.hi[0] else -1

    def leaning(interval: Interval) -> int:
        return 1 if interval.hi[0] >= -interval.lo[0] else -1

    signs = []
    for index in program.needed_for([program.result]):
        if program.nodes[index].has_error_variable:
            adjoint = scout.adjoints.get(index, scout.zero).range
            signs.append("+" if side * leaning(adjoint) * leaning(scout.states[index].form.range) > 0 else "-")
    return "".join(signs)
