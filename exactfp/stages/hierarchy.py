"""The model's lower bound by one of the three hierarchies."""

from fractions import Fraction

from certify.errors import Rejected
from certify.polynomial import NotPolynomial, TooLarge, linear_model
from exactfp.errors import InputError
from exactfp.ledger import Ledger
from exactfp.numbers import to_fraction
from exactfp.options import Options
from exactfp.readers.source import Kernel
from exactfp.result import HierarchyBound
from exactfp.search.hierarchy import Problem

_QUICK_NODES = 3000
_NARROW_GAP = Fraction(1, 1000)


def prepare(kernel: Kernel, ledger: Ledger, options: Options) -> tuple[Problem, int] | None:
    """The problem and its order. It comes before all other work, so that an order too high is refused at once."""
    program, alone = ledger.program, set(options.only) == {"hierarchy"}
    place = kernel.source.place(kernel.spans[program.result])
    try:
        if program.error != "abs":
            raise Rejected("it bounds only the absolute error")
        if not alone and options.order is None and len(program.nodes) > _QUICK_NODES:
            raise Rejected("it would not be quick for a program this long. Ask for it with --order")
        if program.constraints:
            raise Rejected(f"it needs a whole box, and {kernel.describe(program.constraints[0])} cuts this one")
        problem = Problem(linear_model(program).terms, len(program.inputs), options.method, options.solver)
    except Rejected as error:
        reason = f"{error} in {kernel.describe(error.node)}" if isinstance(error, NotPolynomial) else str(error)
        if alone:
            raise InputError(
                f"{place}: no hierarchy applies: {reason}. Without --only, the other bounds are tried."
            ) from None
        asked = isinstance(error, TooLarge) and options.order is not None
        (ledger.give_up if asked else ledger.notes.append)(f"no hierarchy: {reason}")
        return None
    order = problem.quick_order() if options.order is None else options.order
    if order is None and not alone:
        ledger.notes.append("no hierarchy: not even order 1 would be quick. Ask for it with --order 1")
        return None
    try:
        problem.require_fit(order or 0)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return problem, order or 0


def run(ledger: Ledger, problem: Problem, order: int) -> HierarchyBound:
    proposal = problem.solve(order)
    lower = to_fraction(ledger.prove("model", "lower", proposal.evidence))
    ceiling = None if proposal.ceiling is None else to_fraction(proposal.ceiling)
    if proposal.note:
        (ledger.give_up if problem.route == "clarabel" and ceiling is None else ledger.notes.append)(proposal.note)
    if ceiling is not None and ceiling > lower * (1 + _NARROW_GAP):
        gap = f"{float(ceiling / lower - 1):.2%}" if ceiling < 10**6 * lower else "far"
        ledger.notes.append(f"the ceiling is {gap} above the hierarchy's lower bound")
    return HierarchyBound(problem.method, order, lower, ceiling)
