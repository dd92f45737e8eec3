"""The bounds on a machine's error."""

from flint import fmpq

from exactfp.clock import Clock
from exactfp.ledger import Ledger
from exactfp.options import Options
from exactfp.readers.source import Kernel
from exactfp.report.figures import assignment_text
from exactfp.search.failure import Failure
from exactfp.stages.refinement import Refinement


def run(kernel: Kernel, ledger: Ledger, options: Options, clock: Clock) -> None:
    refinement = Refinement(ledger, "ieee", options, clock)
    refinement.refine()
    bound = refinement.conclude()
    if refinement.failure:
        report_failure(kernel, ledger, refinement.failure)
    elif bound is None:
        ledger.give_up(f"no IEEE upper bound: {_obstacle(kernel, refinement)}")
    elif refinement.stopped_by:
        ledger.give_up(f"the IEEE upper bound is proven, but {refinement.stopped_by} ended its refinement early")


def _obstacle(kernel: Kernel, refinement: Refinement) -> str:
    node = refinement.suspect()
    ending = f"before {refinement.stopped_by} ended the search" if refinement.stopped_by else "within the budget"
    if node is None:
        return f"no finite enclosure was found {ending}. Narrow the ranges"
    return (
        f"an overflow, a pole or a domain error in {kernel.describe(node)} could not be ruled out {ending}, "
        "though no input shows one. Narrow the ranges"
    )


def report_failure(kernel: Kernel, ledger: Ledger, failure: Failure) -> None:
    def shown(point: list[fmpq]) -> str:
        return assignment_text(ledger.program.inputs, point)

    if failure.other is not None:
        where = f", between {shown(failure.point)} and {shown(failure.other)}"
    else:
        where = f", with {shown(failure.point)}" if failure.point else ""
    operation = ledger.program.nodes[failure.node].op
    note = f"unbounded: {failure.cause} in {kernel.describe(failure.node)} (operation '{operation}'){where}"
    ledger.unbounded(note, failure.point if failure.other is None else None)
