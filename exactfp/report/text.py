"""A result as a person reads it in a terminal."""

from fractions import Fraction

from certify.program import ERRORS
from exactfp.report.figures import bound_text, plural
from exactfp.result import Result

_DIGITS = 4


def summary(result: Result) -> str:
    if result.status == "refused":
        return "\n".join([f"{result.name}: refused", *(f"  {note}" for note in result.notes)])
    counts = f"{plural(result.n or 0, f'{result.inputs} input')}, {plural(result.m or 0, 'rounding')}"
    lines = [f"{result.name}: {result.precision}, {counts}", ""]
    rows = []
    if result.ieee.upper is not None:
        rows.append(_row("in IEEE 754 arithmetic", result.ieee.lower, result.ieee.upper))
    if result.model.lower is not None:
        rows.append(_row("in the (1+e) model", result.model.lower, result.model.upper))
    if hierarchy := result.hierarchy:
        ceiling = bound_text(hierarchy.ceiling, True, _DIGITS)
        remark = f"no density of this order exceeds {ceiling}" if ceiling else ""
        rows.append(_row(f"  by {hierarchy.method}, order {hierarchy.order}", hierarchy.lower, None, remark))
    if rows:
        lines += [_columns(f"largest {ERRORS[result.error]}", "at least", "at most", ""), *rows, ""]
    lines += [f"  note: {note}" for note in result.notes]
    return "\n".join(lines)


def _row(label: str, lower: Fraction | None, upper: Fraction | None, remark: str = "") -> str:
    return _columns(label, bound_text(lower, False, _DIGITS) or "", bound_text(upper, True, _DIGITS) or "", remark)


def _columns(label: str, lower: str, upper: str, remark: str) -> str:
    return f"  {label:<26} {lower:<12} {upper:<12} {remark}".rstrip()
