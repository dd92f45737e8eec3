"""One program's run: the stages in turn, then a Result."""

import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from flint import fmpq

from certify.program import Program
from exactfp.clock import Clock, Stopped
from exactfp.ledger import Ledger, certificate_text
from exactfp.numbers import to_fraction
from exactfp.options import Options
from exactfp.readers.source import Kernel
from exactfp.result import HierarchyBound, IeeeBounds, ModelBounds, PartBounds, Result
from exactfp.stages import hierarchy, ieee, model

_STATUSES = ("certified", "partial", "unbounded")


def analyse(kernel: Kernel, options: Options, on_news: Callable[[str], None] | None = None) -> Result:
    """`on_news` hears of the searches' progress, in figures that are not checked yet."""
    start, clock = time.perf_counter(), Clock(options.timeout)
    program = kernel.program
    ledgers = [Ledger(program, part, on_news) for part in range(len(program.results))]
    with clock.catching_interrupt():
        hierarchies = [_run_stages(kernel, ledger, options, clock) for ledger in ledgers]
    parts = [_part(ledger) for ledger in ledgers]
    status = max((part.status for part in parts), key=_STATUSES.index)
    # The largest error of the whole result is that of its worst part.
    worst = max(parts, key=lambda part: (part.status == "unbounded", part.ieee.lower is not None, part.ieee.lower or 0))
    machine = replace(worst.ieee, upper=_highest([part.ieee.upper for part in parts]))
    lowers = [part.model.lower for part in parts if part.model.lower is not None]
    notes = [f"part {each.part}: {note}" if ledgers[1:] else note for each in ledgers for note in each.notes]
    claims = [claim for ledger in ledgers for claim in ledger.claims]
    result = Result(
        name=program.name,
        status=status,
        precision=program.format.name,
        inputs=_input_kind(program, options),
        error=program.error,
        n=len(program.inputs),
        m=_count_roundings(program),
        hierarchy=_best_hierarchy(hierarchies),
        model=ModelBounds(max(lowers, default=None), _highest([part.model.upper for part in parts])),
        ieee=machine,
        parts=tuple(parts) if parts[1:] else (),
        max_error=_verdict(machine, status, options.max_error),
        notes=(*kernel.notes, *_assumptions(program, machine), *notes),
        seconds=time.perf_counter() - start,
        _interrupted=clock.interrupted,
        _certificate=certificate_text(program, claims) if claims else None,
    )
    return _with_reports(result, kernel, ledgers[worst.index], options)


def _with_reports(result: Result, kernel: Kernel, worst: Ledger, options: Options) -> Result:
    """Add what needs the program itself, which does not leave this process."""
    if (options.explain or options.html) and worst.worst_input is not None:
        from exactfp.explain import explain

        result = replace(result, explanation=explain(kernel, worst.program, worst.worst_input, worst.parting_tests))
    if options.html:
        from exactfp.report import html

        result = replace(result, _html=html.section(kernel, worst.program, result, worst.worst_input))
    return result


def _part(ledger: Ledger) -> PartBounds:
    def bound(about: str, side: str) -> Fraction | None:
        found = ledger.bound(about, side)
        return None if found is None else to_fraction(found)

    machine = IeeeBounds(bound("ieee", "lower"), bound("ieee", "upper"), _witness(ledger))
    return PartBounds(
        ledger.part, ledger.status, ModelBounds(bound("model", "lower"), bound("model", "upper")), machine
    )


def _highest(uppers: list[Fraction | None]) -> Fraction | None:
    """An upper bound on the whole needs one on every part."""
    known = [upper for upper in uppers if upper is not None]
    return max(known) if len(known) == len(uppers) else None


def _best_hierarchy(found: list[HierarchyBound | None]) -> HierarchyBound | None:
    best = max(filter(None, found), key=lambda each: each.lower, default=None)
    return best and replace(best, ceiling=_highest([each.ceiling if each else None for each in found]))


def _run_stages(kernel: Kernel, ledger: Ledger, options: Options, clock: Clock) -> HierarchyBound | None:
    prepared = hierarchy.prepare(kernel, ledger, options) if "hierarchy" in options.only else None
    if {"upper", "witness"} & set(options.only):
        ieee.run(kernel, ledger, options, clock)
    if ledger.status == "unbounded":
        return None
    if "model" in options.only:
        model.run(kernel, ledger, options, clock)
    try:
        if prepared:
            ledger.tell(f"{prepared[0].method} at order {prepared[1]}")
            with clock.preemptible():
                return hierarchy.run(ledger, *prepared)
    except Stopped:
        ledger.give_up(f"no hierarchy: {clock.reason} came first")
    return None


def _verdict(machine: IeeeBounds, status: str, limit: Fraction | None) -> str | None:
    if limit is None:
        return None
    if machine.upper is not None and machine.upper <= limit:
        return "proven"
    return "refuted" if status == "unbounded" or (machine.lower or 0) > limit else "undecided"


def _assumptions(program: Program, machine: IeeeBounds) -> list[str]:
    called = ", ".join(sorted({node.op for node in program.nodes if program.calls_library(node)}))
    if not called:
        return []
    witness = "" if machine.lower is None else "; the witness assumes that they are correctly rounded"
    if program.libm_ulps is None:
        whose = "the bounds assume" if machine.lower is None else "the bounds and the witness assume"
        return [f"{whose} correctly rounded library functions ({called}); --libm-ulps allows them more"]
    ulps = f"{float(program.libm_ulps):g} ulp (--libm-ulps)"
    return [f"library functions ({called}) may lose {ulps}, but not their sign{witness}"]


def _input_kind(program: Program, options: Options) -> str:
    if not program.inputs:
        return options.inputs or "real"
    return "float" if all(each.format for each in program.inputs) else "real"


def _count_roundings(program: Program) -> int:
    """The model's m. A real input counts even if the result does not use it."""
    needed = set(program.needed_for(program.results))
    unused = sum(each.format is None and index not in needed for index, each in enumerate(program.inputs))
    return unused + sum(program.nodes[index].has_error_variable for index in needed)


def _witness(ledger: Ledger) -> dict[str, Fraction] | None:
    claim = ledger.best("ieee", "lower")
    point = ledger.failing_input if claim is None else [fmpq(x) for x in claim.evidence["input"]]
    return None if point is None else {entry.name: to_fraction(x) for entry, x in zip(ledger.program.inputs, point)}
