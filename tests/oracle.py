"""Runs of small programs by MPFR, to judge the product by. Nothing here comes from exactfp or certify.

An expression is an input's name, an exact literal (an int or a rational), or a tuple of an FPCore operation and its
operands: ("+", "x", ("sqrt", 2)), ("neg", "x"), ("PI",). Values are passed in and out as `mpq`.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import gmpy2
from gmpy2 import mpfr, mpq

REAL_BITS = 700


class Failed(Exception):
    """An overflow, a pole or a domain error."""


class Format(NamedTuple):
    precision: int
    emax: int

    def context(self, direction) -> gmpy2.context:
        # MPFR's significands lie in [1/2, 1), and its emin is that of the smallest subnormal.
        emin = 3 - self.emax - self.precision
        return gmpy2.context(
            precision=self.precision, emin=emin, emax=self.emax + 1, subnormalize=True, round=direction
        )

    def ulp(self, x: mpq) -> mpq:
        """The spacing of floats from |x| upward."""
        exponent = gmpy2.get_exp(_quotient(_TRUNCATING, x)) - 1 if x else -self.emax
        return mpq(2) ** (max(exponent, 1 - self.emax) + 1 - self.precision)

    def floats(self, lo, hi) -> Iterator[mpq]:
        """Every float from lo to hi, in order."""
        largest = (2 - mpq(2) ** (1 - self.precision)) * 2**self.emax
        if lo > largest:
            return
        x = mpq(_quotient(self.context(gmpy2.RoundUp), mpq(lo)))
        while x <= min(hi, largest):
            yield x
            x += self.ulp(x if x >= 0 else x + self.ulp(x) / 2)


FORMATS = {
    "binary16": Format(11, 15),
    "bfloat16": Format(8, 127),
    "binary32": Format(24, 127),
    "binary64": Format(53, 1023),
    "binary128": Format(113, 16383),
}
_DIRECTIONS = {
    "nearestEven": gmpy2.RoundToNearest,
    "nearestAway": gmpy2.RoundToNearest,
    "toPositive": gmpy2.RoundUp,
    "toNegative": gmpy2.RoundDown,
    "toZero": gmpy2.RoundToZero,
}
MODES = tuple(_DIRECTIONS)

_REAL = gmpy2.context(precision=REAL_BITS, emin=-100_000, emax=100_000)
_TRUNCATING = gmpy2.context(precision=REAL_BITS, round=gmpy2.RoundToZero)

_ELEMENTARY = "exp exp2 expm1 log log2 log10 log1p cbrt erf erfc sin cos tan asin acos atan sinh cosh tanh"
LIBRARY = {*_ELEMENTARY.split(), "asinh", "acosh", "atanh", "tgamma", "lgamma", "pow", "hypot", "atan2"}
_METHODS = {
    "+": "add", "-": "sub", "*": "mul", "/": "div", "neg": "minus", "fabs": "abs", "cast": "plus", "fmin": "minnum",
    "fmax": "maxnum", "floor": "rint_floor", "ceil": "rint_ceil", "trunc": "rint_trunc", "round": "rint_round",
    "tgamma": "gamma",
}  # fmt: skip
_COMPOSED = {
    "copysign": lambda c, a, b: c.minus(_REAL.abs(a)) if gmpy2.is_signed(b) else c.abs(a),
    "roundeven": lambda c, a: c.plus(_REAL.rint(a)),
    "lgamma": lambda c, a: c.lgamma(a)[0],
}
_RATIONAL = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "fma": lambda a, b, c: a * b + c,
    "neg": lambda a: -a,
    "cast": lambda a: a,
    "fabs": abs,
    "fmin": min,
    "fmax": max,
    "copysign": lambda a, b: abs(a) if b >= 0 else -abs(a),
}
CONSTANTS = {
    "E": ("exp", 1),
    "LOG2E": ("log2", ("E",)),
    "LOG10E": ("log10", ("E",)),
    "LN2": ("log", 2),
    "LN10": ("log", 10),
    "PI": ("acos", -1),
    "PI_2": ("acos", 0),
    "PI_4": ("atan", 1),
    "M_1_PI": ("/", 1, ("PI",)),
    "M_2_PI": ("/", 2, ("PI",)),
    "M_2_SQRTPI": ("/", 2, ("sqrt", ("PI",))),
    "SQRT2": ("sqrt", 2),
    "SQRT1_2": ("sqrt", mpq(1, 2)),
}


def _quotient(context: gmpy2.context, x: mpq) -> mpfr:
    return context.div(*(mpfr(part, max(part.bit_length(), 2)) for part in (x.numerator, x.denominator)))


def _call(op: str, args, context: gmpy2.context) -> mpfr:
    return _COMPOSED[op](context, *args) if op in _COMPOSED else getattr(context, _METHODS.get(op, op))(*args)


class Arithmetic:
    """Walks an expression. A subclass says what a number is, and what an operation does."""

    def run(self, expression, inputs: Mapping[str, mpq]) -> mpq:
        return mpq(self.value(expression, {name: self.enter(x) for name, x in inputs.items()}))

    def value(self, expression, scope):
        if isinstance(expression, str):
            return scope[expression]
        if not isinstance(expression, tuple):
            return self.enter(expression)
        op, *operands = expression
        if op in CONSTANTS:
            return self.enter(REALS.run(CONSTANTS[op], {}))
        return self.apply(op, *(self.value(each, scope) for each in operands))


class Reals(Arithmetic):
    """Exact while values are rational, and good to REAL_BITS bits in each operation otherwise. Zero is +0."""

    def enter(self, x) -> mpq:
        return mpq(x)

    def apply(self, op: str, *args: mpq) -> mpq:
        if op == "/" and args[1] == 0:
            raise Failed(op)
        if op in _RATIONAL:
            return _RATIONAL[op](*args)
        if op == "pow" and args[0] and args[1].denominator == 1 and abs(args[1]) < 10:
            return args[0] ** int(args[1])
        result = _call(op, [_quotient(_REAL, x) for x in args], _REAL)
        if not gmpy2.is_finite(result):
            raise Failed(op)
        return mpq(result)


REALS = Reals()


class Machine(Arithmetic):
    """IEEE 754 arithmetic. Library functions round correctly, or else go as far as `ulps` allows on its sign's side."""

    def __init__(self, fmt: str | Format, mode: str = "nearestEven", ulps=0) -> None:
        self.format, self.mode, self.ulps = FORMATS.get(fmt, fmt), mode, mpq(ulps)
        self._context = self.format.context(_DIRECTIONS[mode])

    def enter(self, x) -> mpfr:
        """A rational rounded to the format. Pass the Python float -0.0 for a negative zero."""
        if isinstance(x, float) and x == 0:
            return mpfr(x)
        return self._rounded("a literal or an input", lambda context: _quotient(context, mpq(x)))

    def apply(self, op: str, *args: mpfr) -> mpfr:
        result = self._rounded(op, partial(_call, op, args))
        if not (self.ulps and op in LIBRARY and result):
            return result
        exact = mpq(_call(op, args, _REAL))
        inward = Machine(self.format, "toNegative" if self.ulps > 0 else "toPositive")
        loose = inward.enter(exact + self.ulps * self.format.ulp(exact))
        return loose if mpq(loose) * exact > 0 else result

    def _rounded(self, what: str, compute) -> mpfr:
        context = self._context
        context.clear_flags()
        result = compute(context)
        if context.overflow or not gmpy2.is_finite(result):
            raise Failed(what)
        if self.mode == "nearestAway":
            # MPFR lacks this mode. It differs from nearestEven only at a tie, which a long result shows.
            outer = compute(self.format.context(gmpy2.RoundAwayZero))
            if outer != result and _TRUNCATING.add(outer, result) == _TRUNCATING.mul(2, compute(_TRUNCATING)):
                return outer
        return result


def error(expression, inputs: Mapping[str, mpq], machine: Machine) -> mpq:
    """What the machine loses at this input, which it rounds on entry."""
    return abs(machine.run(expression, inputs) - REALS.run(expression, inputs))


def text(expression) -> str:
    if not isinstance(expression, tuple):
        return str(expression)
    op, *operands = expression
    name = "-" if op == "neg" else op
    return f"({name} {' '.join(map(text, operands))})" if operands else name


def fpcore(expression, ranges: Mapping[str, tuple], fmt="binary64", mode="nearestEven", also=()) -> str:
    """`also` holds more preconditions, as expressions."""
    conditions = [*(("<=", lo, name, hi) for name, (lo, hi) in ranges.items()), *also]
    pre = f":pre {text(('and', *conditions))} " if conditions else ""
    return f"(FPCore ({' '.join(ranges)}) :precision {fmt} :round {mode} {pre}{text(expression)})"
