"""The bounds on a machine's error. The bisection shows the witness search where to look, and a witness ends it."""

from math import prod

from flint import fmpq

from certify import exhaustive
from certify.endpoints import INF
from certify.errors import Rejected
from exactfp.clock import Clock
from exactfp.ledger import Ledger
from exactfp.numbers import to_fmpq
from exactfp.options import Options
from exactfp.readers.source import Kernel
from exactfp.report.figures import assignment_text
from exactfp.search.failure import Failure
from exactfp.search.witness import WitnessSearch
from exactfp.stages.refinement import DEFAULT_GAP, LARGE, Refinement

_SURVEY_WORK = 5e5
# The witness search's work, in about microseconds, while its error is below this share of the upper bound.
_WITNESS_BUDGETS = ((0.96, 1.6e6), (0.99, 9e5), (1.0, 4e5))
_ASKED_FOR_BUDGET = 8e6
_EXHAUSTIVE_WORK = 1.2e7
_LIBRARY_CALL_WORK = 60


def run(kernel: Kernel, ledger: Ledger, options: Options, clock: Clock) -> None:
    wants_upper, wants_witness = "upper" in options.only, "witness" in options.only
    refinement, witness = Refinement(ledger, "ieee", options, clock), None
    survey = _SURVEY_WORK * options.effort
    if wants_witness:
        refinement.refine(until_work=survey, even_if_unbounded=not wants_upper)
        if refinement.failure is None:
            witness = WitnessSearch(ledger.program, lambda: clock.expired(0.45), effort=options.effort)
            witness.begin(refinement.search)
            _improve(witness, refinement, options, clock)
            refinement.failure = witness.failure
    if wants_upper and refinement.failure is None:
        attained = witness.attained if witness and witness.found else None
        refinement.refine(attained)
        if witness and refinement.search and refinement.search.work > 2 * survey:
            witness.reseed(refinement.search)
            _improve(witness, refinement, options, clock)
            refinement.failure = refinement.failure or witness.failure
        refinement.conclude(attained)
    if refinement.failure:
        _report_failure(kernel, ledger, refinement.failure)
        return
    if witness and witness.found:
        ledger.prove("ieee", "lower", {"kind": "witness", "input": [str(x) for x in witness.point]})
    elif witness:
        cause = f"{clock.reason} came first" if clock.expired(0.5) else "no input was found that meets the precondition"
        ledger.give_up(f"no witness: {cause}")
    ledger.worst_input = witness.point if witness and witness.found else refinement.worst_point()
    ledger.parting_tests = refinement.parting_tests()
    if parted := _listed(kernel, ledger.parting_tests):
        covered = "; the bounds cover that" if ledger.best("ieee", "upper") else ""
        ledger.notes.append(f"the real and the rounded run may take different sides of {parted}{covered}")
    if wants_upper:
        worth_trying = bool(witness and witness.tried_everything) or ledger.best("ieee", "upper") is None
        is_exact = worth_trying and _try_every_input(ledger, options, clock)
        if ledger.best("ieee", "upper") is None:
            ledger.give_up(f"no IEEE upper bound: {_obstacle(kernel, refinement)}")
        elif not is_exact:
            _note_width(ledger, refinement, options)


def _improve(witness: WitnessSearch, refinement: Refinement, options: Options, clock: Clock) -> None:
    search, program = refinement.search, refinement.program
    gap = DEFAULT_GAP if options.gap is None else 0.95 * float(options.gap)
    ceiling = INF if search is None else float(min(search.bound, 1e308))
    start, attempts = witness.work, 0
    while not clock.expired(0.45) and witness.attained * (1 + gap) < ceiling:
        share = witness.attained / ceiling
        budget = next(work for below, work in _WITNESS_BUDGETS if share <= below)
        limit = options.max_error
        undecided = limit is not None and witness.error <= to_fmpq(limit) and limit < ceiling
        if options.gap is not None or undecided:
            budget = _ASKED_FOR_BUDGET
        if (
            witness.work - start > budget * refinement.share and attempts >= (1 if len(program.nodes) > LARGE else 4)
        ) or not witness.attempt():
            break
        attempts += 1
        refinement.tell(witness.attained)


def _try_every_input(ledger: Ledger, options: Options, clock: Clock) -> bool:
    """Have the checker repeat the search of all inputs, if it can afford to and the bounds still differ."""
    program = ledger.program
    if ledger.best("ieee", "upper") and ledger.bound("ieee", "upper") == ledger.bound("ieee", "lower"):
        return True
    try:
        inputs = prod(count for _, _, count in exhaustive.axes(program))
        cost = len(program.nodes) + _LIBRARY_CALL_WORK * sum(map(program.calls_library, program.nodes))
        if inputs * cost > _EXHAUSTIVE_WORK * options.effort or clock.expired(0.5):
            return False
        upper = ledger.prove("ieee", "upper", {"kind": "exhaustive"})
    except Rejected:
        return False
    ledger.claims = [claim for claim in ledger.claims if (claim.about, claim.evidence["kind"]) != ("ieee", "cover")]
    # A real result that is a power of two only by an identity leaves its ulp in doubt.
    lower = ledger.bound("ieee", "lower")
    in_doubt = program.error == "ulp" and (lower is None or upper > lower * fmpq(1001, 1000))
    exact = "" if in_doubt else ", so the IEEE upper bound is the exact worst case"
    ledger.notes.append(f"every input was tried{exact}")
    return True


def _note_width(ledger: Ledger, refinement: Refinement, options: Options) -> None:
    lower, upper = ledger.bound("ieee", "lower"), ledger.bound("ieee", "upper")
    if refinement.stopped_by:
        ledger.give_up(f"the IEEE bounds are proven, but {refinement.stopped_by} ended their refinement early")
    elif (
        options.gap is not None
        and lower is not None
        and upper is not None
        and upper > lower * (1 + to_fmpq(options.gap))
    ):
        ledger.notes.append("the IEEE enclosure is wider than --gap, and finer boxes would not narrow it")


def _listed(kernel: Kernel, nodes: list[int]) -> str:
    tests = dict.fromkeys(kernel.describe(test) for test in nodes)
    listed = list(tests)[:3]
    return ", ".join(listed) + (f" and {len(tests) - 3} more" if len(tests) > 3 else "")


def _obstacle(kernel: Kernel, refinement: Refinement) -> str:
    node = refinement.suspect()
    ending = f"before {refinement.stopped_by} ended the search" if refinement.stopped_by else "within the budget"
    if node is not None and node in kernel.unfinished:
        return f"{kernel.unfinished[node]}. Give it a count, or narrow the ranges"
    if node is None:
        return f"no finite enclosure was found {ending}. Narrow the ranges"
    return (
        f"an overflow, a pole or a domain error in {kernel.describe(node)} could not be ruled out {ending}, "
        "though no input shows one. Narrow the ranges"
    )


def _report_failure(kernel: Kernel, ledger: Ledger, failure: Failure) -> None:
    def shown(point: list[fmpq]) -> str:
        return assignment_text(ledger.program.inputs, point)

    if failure.other is not None:
        where = f", between {shown(failure.point)} and {shown(failure.other)}"
    else:
        where = f", with {shown(failure.point)}" if failure.point else ""
    operation = ledger.program.nodes[failure.node].op
    note = f"unbounded: {failure.cause} in {kernel.describe(failure.node)} (operation '{operation}'){where}"
    ledger.unbounded(note, failure.point if failure.other is None else None)
