"""The FPCore reader (fpbench.org, FPCore 2.0)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, pairwise
from typing import NamedTuple

from certify.formats import FORMATS, MODES, Rounding
from certify.operations import OPERATIONS
from exactfp.errors import InputError, suggestion
from exactfp.numbers import BadNumber, scaled
from exactfp.options import Options
from exactfp.readers import steps
from exactfp.readers.builder import Builder
from exactfp.readers.sexpr import Atom, Expression, Group, parse
from exactfp.readers.source import Entry, Kernel, Source, Span, stray_character
from exactfp.readers.steps import Step

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOT_YET = ("if", "while", "while*", "for", "for*", "tensor", "tensor*", "array", "ref", "dim", "size", "!", "cast")
_FUNCTIONS = {name: row for name, row in OPERATIONS.items() if name not in ("neg", ">0", ">=0", "==0", "roundeven")}


class Truth(NamedTuple):
    node: int


Value = int | Truth


@dataclass(frozen=True)
class Core:
    span: Span
    identifier: str | None
    arguments: Sequence[Expression]
    properties: dict[str, Expression]
    body: Expression


def entries(source: Source) -> list[Entry]:
    found = []
    for number, form in enumerate(parse(source), 1):
        if not isinstance(form, Group) or form.head != "FPCore":
            raise source.error(form.span, f"expected (FPCore (inputs) body), not '{source.excerpt(form.span, 30)}'.")
        core = _core(source, form)
        title = core.properties.get(":name")
        named = re.sub(r"\\(.)", r"\1", title.text[1:-1]) if isinstance(title, Atom) and title.text[0] == '"' else None
        name = named or core.identifier or f"program {number}"
        inputs = tuple(each.text for each in core.arguments if isinstance(each, Atom))
        found.append(Entry(name, (core.identifier or name,), inputs, partial(_build, source, name, core)))
    return found


def _core(source: Source, form: Group) -> Core:
    items = form.items[1:]
    identifier = items[0].text if items and isinstance(items[0], Atom) else None
    items = items[identifier is not None :]
    if len(items) < 2 or not isinstance(items[0], Group):
        raise source.error(form.span, "a program needs a list of inputs and a body: (FPCore (x y) (+ x y)).")
    return Core(form.span, identifier, items[0].items, _properties(source, items[1:-1]), items[-1])


def _properties(source: Source, items: Sequence[Expression]) -> dict[str, Expression]:
    properties: dict[str, Expression] = {}
    for at in range(0, len(items), 2):
        key = items[at]
        if not isinstance(key, Atom) or not key.text.startswith(":"):
            raise source.error(key.span, "only properties such as :pre may come before the body. Check the brackets.")
        if at + 1 == len(items):
            raise source.error(key.span, f"{key.text} has no value, or the body after it is missing. Add it.")
        if key.text in properties and key.text in (":pre", ":precision", ":round"):
            raise source.error(key.span, f"{key.text} is given twice. Keep one.")
        properties[key.text] = items[at + 1]
    return properties


def _build(source: Source, name: str, core: Core, options: Options) -> Kernel:
    builder = Builder(source, name, core.span, options)
    reader = _Reader(builder)
    rounding = reader.rounding(core.properties)
    names = [reader.symbol(argument) for argument in core.arguments]
    inputs = {name: builder.declare(name, rounding, "real", each.span) for name, each in zip(names, core.arguments)}
    if ":pre" in core.properties:
        builder.require(steps.run(reader.truth(core.properties[":pre"], dict(inputs), None)))
    builder.close_box()
    scope: dict[str, Value] = {name: builder.entered(index) for name, index in inputs.items()}
    return builder.finish([steps.run(reader.real(core.body, scope, rounding))], rounding.format)


class _Reader:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder

    def error(self, at: Expression, message: str) -> InputError:
        return self.builder.error(at.span, message)

    def rounding(self, properties: dict[str, Expression]) -> Rounding:
        chosen = {":precision": "binary64", ":round": "nearestEven"}
        for key, allowed in ((":precision", tuple(FORMATS)), (":round", MODES)):
            if key in properties:
                chosen[key] = self.builder.source.excerpt(properties[key].span)
                if chosen[key] not in allowed:
                    raise self.error(
                        properties[key], f"{key} {chosen[key]} is not supported. Use {', '.join(allowed)}."
                    )
        return Rounding(self.builder.default_format(FORMATS[chosen[":precision"]]), chosen[":round"])

    def symbol(self, at: Expression) -> str:
        if not isinstance(at, Atom) or at.text[0] in '":' or self.builder.number(at.text, at.span) is not None:
            raise self.error(at, f"expected a name, not '{self.builder.source.excerpt(at.span, 30)}'.")
        return at.text

    def real(self, at: Expression, scope: dict[str, Value], rounding: Rounding | None) -> Step[int]:
        value = yield self.value(at, scope, rounding)
        if not isinstance(value, int):
            raise self.error(at, "expected a number here, not a truth value.")
        return value

    def truth(self, at: Expression, scope: dict[str, Value], rounding: Rounding | None) -> Step[int]:
        value = yield self.value(at, scope, rounding)
        if not isinstance(value, Truth):
            raise self.error(at, "expected a condition here, such as (<= 0 x 1), not a number.")
        return value.node

    def value(self, at: Expression, scope: dict[str, Value], rounding: Rounding | None) -> Step[Value]:
        builder = self.builder
        if isinstance(at, Atom):
            return self._atom(at, scope, rounding)
        head, rest = at.head, at.items[1:]
        if head is None:
            raise self.error(at, "a list must start with an operation, as in (+ x y).")
        if head in ("let", "let*"):
            return (yield from self._let(at, scope, rounding))
        if head == "digits":
            return self._digits(at, rounding)
        if head in _NOT_YET:
            raise self.error(at, f"'{head}' is not supported yet. Write the program as straight-line code.")
        args = []
        for each in rest:
            args.append((yield (self.truth if head in ("and", "or", "not") else self.real)(each, scope, rounding)))
        if head == "not" and len(args) == 1:
            return Truth(builder.negate(args[0], at.span))
        if head in ("and", "or"):
            return Truth((builder.all_of if head == "and" else builder.any_of)(args, at.span))
        if head in _COMPARISONS:
            pairs = combinations(args, 2) if head == "!=" else pairwise(args)
            return Truth(builder.all_of([builder.compare(head, a, b, at.span) for a, b in pairs], at.span))
        if head == "-" and len(args) == 1:
            return builder.apply("neg", args, rounding, at.span)
        if head not in _FUNCTIONS:
            hint = stray_character(head) or suggestion(head, _FUNCTIONS) or " See docs/languages.md for the list."
            raise self.error(at, f"unknown operation '{head}'.{hint}")
        if len(args) != _FUNCTIONS[head].arity:
            raise self.error(at, f"'{head}' takes {_FUNCTIONS[head].arity} operands, not {len(args)}. Add brackets.")
        return builder.apply(head, args, rounding, at.span)

    def _atom(self, at: Atom, scope: dict[str, Value], rounding: Rounding | None) -> Value:
        if at.text in scope:
            return scope[at.text]
        if at.text in ("TRUE", "FALSE"):
            return Truth(self.builder.true if at.text == "TRUE" else self.builder.false)
        if at.text in _FUNCTIONS and _FUNCTIONS[at.text].arity == 0:
            return self.builder.apply(at.text, (), rounding, at.span)
        number = self.builder.number(at.text, at.span)
        if number is None:
            hint = stray_character(at.text) or suggestion(at.text, scope) or " Declare it as an input, or with let."
            raise self.error(at, f"'{at.text[:40]}' is neither a number nor a known name.{hint}")
        return self.builder.literal(number, rounding, at.span)

    def _digits(self, at: Group, rounding: Rounding | None) -> int:
        numbers = [self.builder.number(each.text, each.span) for each in at.items[1:] if isinstance(each, Atom)]
        whole = [int(each.p) for each in numbers if each is not None and each.q == 1]
        if len(at.items) != 4 or len(whole) != 3 or whole[2] < 2:
            raise self.error(at, "write (digits mantissa exponent base), with integers and a base of 2 or more.")
        try:
            return self.builder.literal(scaled(*whole), rounding, at.span)
        except BadNumber as error:
            raise self.error(at, str(error)) from None

    def _let(self, at: Group, scope: dict[str, Value], rounding: Rounding | None) -> Step[Value]:
        if len(at.items) != 3 or not isinstance(at.items[1], Group):
            raise self.error(at, f"write ({at.head} ([name value] ...) body).")
        inner = dict(scope)
        for binding in at.items[1].items:
            if not isinstance(binding, Group) or len(binding.items) != 2:
                raise self.error(binding, "a binding must be [name value].")
            name = self.symbol(binding.items[0])
            inner[name] = yield self.value(binding.items[1], inner if at.head == "let*" else scope, rounding)
        result: Value = yield self.value(at.items[2], inner, rounding)
        return result
