"""Evidence for an upper bound: a tree of cuts, whose leaves cover the box."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from flint import ctx, fmpq

from certify import fields
from certify.affine import MAX_VARIABLES
from certify.endpoints import INF, Doubles, Wide, rational
from certify.errors import Rejected
from certify.interval import Interval
from certify.polynomial import Expansion, magnitude
from certify.program import Input, Program
from certify.sweep import Sweep

MAX_WORK = 2_000_000_000  # leaves times nodes
_ENTRIES_AT_ONCE = 4_000_000


def root(entry: Input, about: str) -> tuple[fmpq, fmpq]:
    """The model ranges over the whole real interval, even for a float input."""
    return entry.hull() if about == "ieee" else (entry.lo, entry.hi)


def sides(entry: Input, about: str, cut: fmpq) -> tuple[fmpq, fmpq]:
    """Where the lower half ends and the upper half begins. No float lies between the two."""
    if entry.format is None or about == "model":
        return cut, cut
    return entry.format.round(cut, "toNegative"), entry.format.above(cut)


def prove(about: str, program: Program, evidence: Any) -> fmpq:
    evidence = fields.record(evidence, "a cover", ("kind", "arithmetic", "cuts", "tree", "facts"))
    arithmetic = fields.choice(evidence["arithmetic"], "the arithmetic", ("affine", "interval", "wide"))
    if arithmetic == "affine" and len(program.inputs) > MAX_VARIABLES:
        raise Rejected(f"affine arithmetic takes at most {MAX_VARIABLES} inputs")
    if type(evidence["tree"]) is not str or evidence["tree"].count(" ") * len(program.nodes) > 2 * MAX_WORK:
        raise Rejected("the tree must be a string, and not too large for this program")
    ends = Wide() if arithmetic == "wide" else Doubles()
    sweep = Sweep(program, about, ends, arithmetic == "affine", proven_facts(program, evidence["facts"]))

    # Points 2i and 2i+1 are input i's ends, and each cut adds two more.
    points = [end for entry in program.inputs for end in root(entry, about)]
    axes = []
    for cut in fields.array(evidence["cuts"], "'cuts'"):
        axes.append(fields.integer(fields.array(cut, "a cut", 2)[0], "a cut's input", 0, len(program.inputs) - 1))
        points += sides(program.inputs[axes[-1]], about, fields.rational(cut[1], "a cut"))
    with ctx.workprec(ends.bits):
        around = Interval.of(ends, *points, fmpq(0))

    leaves = _leaves(evidence["tree"].split(" "), axes, points, len(program.inputs))
    depth = len(program.inputs) + 12 if arithmetic == "affine" else 12
    batch, worst = min(max(_ENTRIES_AT_ONCE // (len(program.nodes) * depth), 1), 2048), 0
    while boxes := list(islice(leaves, batch)):
        corners = np.array(boxes, dtype=np.int64).T
        worst = max(worst, sweep.bounds(Interval(ends, around.lo[corners[0::2]], around.hi[corners[1::2]])).max())
        if not worst < INF:
            raise Rejected("on one leaf, a run may be undefined or its error has no finite bound")
    return rational(worst)


def _leaves(tokens: list[str], axes: list[int], points: list[fmpq], variables: int) -> Iterator[list[int]]:
    """In preorder, 0 is a leaf and c splits the box at the c-th cut, with the lower half first."""
    numbers = {str(number): number for number in range(len(axes) + 1)}
    pending = [list(range(2 * variables))]
    for token in tokens:
        if token not in numbers or not pending or len(pending) * variables > _ENTRIES_AT_ONCE:
            raise Rejected("the tree has an unknown cut or a leaf too many, or is too deep")
        box = pending.pop()
        if token == "0":
            yield box
            continue
        low, below = 2 * axes[numbers[token] - 1], 2 * (variables + numbers[token] - 1)
        if points[below] < points[box[low]] or points[below + 1] > points[box[low + 1]]:
            raise Rejected("a cut lies outside its box")
        upper = box.copy()
        upper[low], box[low + 1] = below + 1, below
        pending += [upper, box]
    if pending:
        raise Rejected("the tree lacks a leaf, so it does not cover the box")


def proven_facts(program: Program, data: Any) -> dict[int, tuple[fmpq, fmpq]]:
    """Ranges of nodes' real values. Constraints say g_i >= 0, so f >= f - sum of m_i g_i for any m_i >= 0.

    A fact is [node, multipliers for its lower end, multipliers for its upper end], each a list of [constraint, m].
    """
    listed = []
    for fact in fields.array(data, "'facts'"):
        node = fields.integer(fields.array(fact, "a fact", 3)[0], "a fact's node", 0, len(program.nodes) - 1)
        listed.append((node, *([_multiplier(program, pair) for pair in fields.array(s, "a fact")] for s in fact[1:])))
    if not listed:
        return {}
    roots = [k for node, lower, upper in listed for k in (node, *(g for g, _ in lower + upper))]
    expansion = Expansion(program, roots, rounded=False)

    def least(polynomial: Any, multipliers: list[tuple[int, fmpq]]) -> fmpq:
        rest = sum((-m * expansion.of[g] for g, m in multipliers), polynomial)
        centre: fmpq = rest(*[fmpq(0)] * len(program.inputs))
        return centre - magnitude(rest - centre)

    return {k: (least(expansion.of[k], lower), -least(-expansion.of[k], upper)) for k, lower, upper in listed}


def _multiplier(program: Program, pair: Any) -> tuple[int, fmpq]:
    which = fields.integer(fields.array(pair, "a multiplier", 2)[0], "a constraint", 0, len(program.constraints) - 1)
    test, factor = program.nodes[program.constraints[which]], fields.rational(pair[1], "a multiplier")
    if test.op != "==0" and not (test.op in (">0", ">=0") and factor >= 0):
        raise Rejected("a multiplier must belong to a comparison, and only an equation's may be negative")
    return test.args[0], factor
