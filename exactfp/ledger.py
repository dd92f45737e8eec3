"""The claims of one run. A bound gets in only by way of the checker."""

import json
from collections.abc import Callable
from typing import Any

from flint import fmpq

from certify import certificate
from certify.certificate import Claim
from certify.formats import Format, decimal
from certify.program import Program

_LONGEST_EXACT_BITS = 256
_PLAIN = Format("plain", 16, 39_000)
_SHORT = Format("short", 64, 39_000)


class Ledger:
    """Claims about one part of a program's result, with the notes and the status that the run has reached."""

    def __init__(self, program: Program, part: int = 0, on_news: Callable[[str], None] | None = None) -> None:
        self.program, self.part = program.part(part), part
        self.share = len(program.results) ** -0.75  # of the searches' budgets
        self.claims: list[Claim] = []
        self.notes: list[str] = []
        self.status = "certified"
        self.failing_input: list[fmpq] | None = None
        self.worst_input: list[fmpq] | None = None  # a witness or, failing that, a point of the worst box
        self.parting_tests: list[int] = []
        self.tell = on_news or (lambda news: None)

    def prove(self, about: str, side: str, evidence: dict[str, Any]) -> fmpq:
        """Claim what the checker finds that this evidence proves. Raises Rejected if that is nothing."""
        bound = certificate.proven_bound(self.program, about, side, evidence)
        if evidence["kind"] == "cover" and _PLAIN.round(bound, "toZero") != bound:
            # Room for a checker whose enclosures differ in their last bits.
            bound = _up_to_seven_digits(bound * (1 + fmpq(1, 2**32)))
        elif bound.height_bits() > _LONGEST_EXACT_BITS:
            bound = _SHORT.round(bound, "toPositive" if side == "upper" else "toNegative")
        for old in self.claims:
            if (old.about, old.side, old.evidence["kind"]) == (about, side, evidence["kind"]):
                if (old.bound <= bound) == (side == "upper"):
                    return old.bound
                self.claims.remove(old)
                break
        self.claims.append(Claim(about, side, bound, evidence, self.part))
        return bound

    def best(self, about: str, side: str) -> Claim | None:
        found = [claim for claim in self.claims if (claim.about, claim.side) == (about, side)]
        return (min if side == "upper" else max)(found, key=lambda claim: claim.bound, default=None)

    def bound(self, about: str, side: str) -> fmpq | None:
        claim = self.best(about, side)
        return None if claim is None else claim.bound

    def unbounded(self, note: str, failing_input: list[fmpq] | None) -> None:
        self.notes.append(note)
        self.status, self.failing_input = "unbounded", failing_input

    def give_up(self, note: str) -> None:
        self.notes.append(note)
        if self.status == "certified":
            self.status = "partial"


def _up_to_seven_digits(bound: fmpq) -> fmpq:
    mantissa, exponent = decimal(bound, up=True).replace(".", "").split("e")
    return int(mantissa) * fmpq(10) ** (int(exponent) - 6)


def to_json(program: Program) -> dict[str, Any]:
    return {
        "name": program.name,
        "inputs": [
            {"name": name, "range": [str(lo), str(hi)], "ends": ends, "type": fmt.name if fmt else "real"}
            for name, lo, hi, fmt, ends in program.inputs
        ],
        "nodes": [
            [op, str(rounding or "real"), *(args if value is None else [str(value)])]
            for op, args, rounding, value in program.nodes[len(program.inputs) :]
        ],
        "results": list(program.results),
        "constraints": list(program.constraints),
        "format": program.format.name,
        "error": program.error,
        "libm_ulps": None if program.libm_ulps is None else str(program.libm_ulps),
    }


def certificate_text(program: Program, claims: list[Claim]) -> str:
    """JSON with a line for the program and a line for each claim."""

    def compact(value: Any) -> str:
        return json.dumps(value, separators=(",", ":"))

    lines = []
    for about, side, bound, evidence, part in claims:
        which = {"part": part} if len(program.results) > 1 else {}
        lines.append(compact({"about": about, "side": side, **which, "bound": str(bound), "evidence": evidence}))
    listed = ",\n".join(lines)
    return f'{{"format":"{certificate.FORMAT}",\n"program":{compact(to_json(program))},\n"claims":[\n{listed}\n]}}\n'
