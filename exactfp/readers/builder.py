"""Builds a program graph. Every reader goes through it, so the same function gives the same graph in any language."""

import shlex
from collections.abc import Container, Sequence
from dataclasses import dataclass

from flint import ctx, fmpq

from certify.errors import Rejected
from certify.formats import FORMATS, Format, Rounding, decimal
from certify.program import Input, Node, Program
from certify.reals import Real, bounds
from certify.run import RealRun
from exactfp.errors import InputError
from exactfp.numbers import BadNumber, parse_number, to_fmpq
from exactfp.options import Options
from exactfp.readers.ranges import Box, BoxFinder, End, narrow
from exactfp.readers.source import MAX_INPUTS, MAX_OPERATIONS, Kernel, Source, Span, printable

_CONSTANT_BITS = 256
_MAX_NAMED = 8


@dataclass
class _Declared:
    name: str
    rounding: Rounding | None
    is_float: bool


class Builder:
    """Values are node numbers. Equal subexpressions get the same one.

    A reader declares the inputs, requires the preconditions, closes the box, builds the body and finishes.
    """

    def __init__(self, source: Source, name: str, span: Span, options: Options) -> None:
        self.source, self.name, self.span, self.options = source, printable(name)[:200] or "unnamed", span, options
        self.nodes: list[Node] = []
        self.spans: list[Span] = []
        self.notes: list[str] = []
        self.inputs: dict[int, Input] = {}
        self.constraints: list[int] = []
        self._numbers: dict[Node, int] = {}
        self._declared: dict[int, _Declared] = {}
        self._names: set[str] = set()
        self._required: list[int] = []
        self._operations = 0
        self._is_constant: list[bool] = []
        self._real = RealRun(self.nodes, {})
        self.false, self.true = self.literal(fmpq(0), None, span), self.literal(fmpq(1), None, span)

    def error(self, span: Span, message: str) -> InputError:
        return self.source.error(span, message)

    def default_format(self, declared: Format) -> Format:
        return FORMATS[self.options.precision] if self.options.precision else declared

    def add(self, node: Node, span: Span) -> int:
        number = self._numbers.get(node)
        if number is None:
            number = self._numbers[node] = self._append(node, span)
        return number

    def _append(self, node: Node, span: Span) -> int:
        self.nodes.append(node)
        self.spans.append(span)
        self._is_constant.append(node.op != "input" and all(self._is_constant[arg] for arg in node.args))
        return len(self.nodes) - 1

    def number(self, text: str, span: Span) -> fmpq | None:
        try:
            return parse_number(text)
        except BadNumber as error:
            raise self.error(span, str(error)) from None

    def literal(self, value: fmpq, rounding: Rounding | None, span: Span) -> int:
        return self.add(Node("literal", (), rounding, value), span)

    def apply(self, op: str, args: Sequence[int], rounding: Rounding | None, span: Span) -> int:
        node = Node(op, tuple(args), rounding)
        if rounding is not None and node not in self._numbers:
            self._operations += 1
            if self._operations > MAX_OPERATIONS:
                raise self.error(span, f"the program is over the limit of {MAX_OPERATIONS:,} operations. Shorten it.")
        return self.add(node, span)

    def compare(self, op: str, left: int, right: int, span: Span) -> int:
        """One of < <= > >= == !=, as a test on the exact difference."""
        if op == "!=":
            return self.negate(self.compare("==", left, right, span), span)
        difference = self.apply("-", (left, right) if op[0] == ">" else (right, left), None, span)
        return self.apply("==0" if op == "==" else ">=0" if "=" in op else ">0", (difference,), None, span)

    def select(self, condition: int, then: int, otherwise: int, span: Span) -> int:
        if condition in (self.true, self.false):
            return then if condition == self.true else otherwise
        return self.apply("if", (condition, then, otherwise), None, span)

    def negate(self, condition: int, span: Span) -> int:
        node = self.nodes[condition]
        if node.op in (">0", ">=0"):
            larger, smaller = self.nodes[node.args[0]].args
            return self.compare("<=" if node.op == ">0" else "<", larger, smaller, span)
        return self.select(condition, self.false, self.true, span)

    def all_of(self, conditions: Sequence[int], span: Span) -> int:
        combined = conditions[-1] if conditions else self.true
        for condition in reversed(conditions[:-1]):
            combined = self.select(condition, combined, self.false, span)
        return combined

    def any_of(self, conditions: Sequence[int], span: Span) -> int:
        combined = conditions[-1] if conditions else self.false
        for condition in reversed(conditions[:-1]):
            combined = self.select(condition, self.true, combined, span)
        return combined

    def constant(self, index: int) -> Real | None:
        """The node's value over the reals, if it depends on no input and is defined."""
        if not self._is_constant[index]:
            return None
        try:
            with ctx.workprec(_CONSTANT_BITS):
                value = self._real.through(self._needed([index], self._real.values))[index]
                bounds(value)
        except Rejected:
            return None
        return value

    def _needed(self, roots: Sequence[int], known: Container[int] = ()) -> list[int]:
        """The nodes that these need, in the order of a depth-first walk from the left."""
        order: dict[int, None] = {}
        pending = [(root, False) for root in reversed(roots)]
        while pending:
            index, ready = pending.pop()
            if ready:
                order[index] = None
            elif index not in order and index not in known:
                pending.append((index, True))
                pending += [(arg, False) for arg in reversed(self.nodes[index].args)]
        return list(order)

    def declare(self, name: str, rounding: Rounding | None, kind: str, span: Span) -> int:
        """An input before any rounding, as preconditions see it. `kind` is what the source says: real or float."""
        if name in self._names:
            raise self.error(span, f"the input '{name}' is declared twice. Rename one.")
        if not name.isprintable() or len(name) > 200:
            raise self.error(span, "an input's name must be at most 200 printable characters. Rename it.")
        if len(self._names) >= MAX_INPUTS:
            raise self.error(span, f"the program is over the limit of {MAX_INPUTS:,} inputs. Split it.")
        self._names.add(name)
        index = self._append(Node("input"), span)
        self._declared[index] = _Declared(
            name, rounding, rounding is not None and (self.options.inputs or kind) == "float"
        )
        return index

    def entered(self, index: int) -> int:
        """An input as the program's body sees it."""
        declared = self._declared[index]
        if declared.is_float or declared.rounding is None:
            return index
        return self.add(Node("cast", (index,), declared.rounding), self.spans[index])

    def require(self, condition: int) -> None:
        self._required.append(condition)

    def close_box(self) -> None:
        """Fix the inputs' ranges, from --range and from what has been required."""
        given: Box = {}
        for index, declared in self._declared.items():
            ends = self.options.ranges.get(declared.name) or self.options.ranges.get(declared.name.split("[")[0])
            if ends is not None:
                given[index, -1], given[index, 1] = End(-to_fmpq(ends[0]), True), End(to_fmpq(ends[1]), True)
        box: Box = {}
        finder = BoxFinder(self.nodes, self.constant)
        for condition in (part for each in self._required for part in finder.conjuncts(each)):
            implied, is_box = finder.implied(condition)
            narrow(box, implied)
            truth = self.constant(condition)
            if truth is not None and truth == 0:
                raise self.error(
                    self.spans[condition], "this precondition is never true, so no input is left. Correct it."
                )
            overridden = bool(implied) and implied.keys() <= given.keys() and self._has_one_input(condition)
            if not (is_box or overridden or truth is not None or condition in self.constraints):
                self.constraints.append(condition)
        box |= given
        self._refuse_missing([index for index in self._declared if (index, 1) not in box or (index, -1) not in box])
        for index, declared in self._declared.items():
            low, high = box[index, -1], box[index, 1]
            fmt = declared.rounding.format if declared.is_float and declared.rounding else None
            self.inputs[index] = Input(declared.name, -low.limit, high.limit, fmt, "(["[low.closed] + ")]"[high.closed])
            self._refuse_empty(index)

    def _has_one_input(self, condition: int) -> bool:
        return sum(self.nodes[index].op == "input" for index in self._needed([condition])) == 1

    def _refuse_missing(self, missing: list[int]) -> None:
        if not missing:
            return
        names = list(dict.fromkeys(self._declared[index].name.split("[")[0] for index in missing))
        listed = ", ".join(f"'{name}'" for name in names[:_MAX_NAMED]) + (" and more" if names[_MAX_NAMED:] else "")
        cure = " ".join(f"--range {shlex.quote(name + '=LO:HI')}" for name in names[:_MAX_NAMED])
        subject = f"the inputs {listed} have" if names[1:] else f"the input {listed} has"
        raise self.error(self.spans[missing[0]], f"{subject} no finite range. Add {cure}")

    def _refuse_empty(self, index: int) -> None:
        entry = self.inputs[index]
        if entry.is_empty():
            shown = f"{entry.ends[0]}{decimal(entry.lo, False)}, {decimal(entry.hi, True)}{entry.ends[1]}"
            if entry.format is None or entry._replace(format=None).is_empty():
                cause = "is empty. Give the smaller end first."
            else:
                cause = f"holds no {entry.format.name} number. Widen it, or use --inputs real."
            raise self.error(self.spans[index], f"the range {shown} of '{entry.name}' {cause}")

    def finish(self, results: Sequence[int], fmt: Format, default_ulps: fmpq | None = None) -> Kernel:
        """The program, without the nodes that no result needs."""
        order = [*self.inputs, *self._needed([*results, *self.constraints], self.inputs)]
        number = {old: new for new, old in enumerate(order)}
        nodes = tuple(
            self.nodes[old]._replace(args=tuple(number[arg] for arg in self.nodes[old].args)) for old in order
        )
        ulps = default_ulps if self.options.libm_ulps is None else to_fmpq(self.options.libm_ulps)
        program = Program(
            self.name,
            tuple(self.inputs.values()),
            nodes,
            tuple(number[result] for result in results),
            tuple(number[constraint] for constraint in self.constraints),
            fmt,
            self.options.error,
            ulps if any(map(Program.calls_library, nodes)) else None,
        )
        return Kernel(program, self.source, tuple(self.spans[old] for old in order), tuple(self.notes))
