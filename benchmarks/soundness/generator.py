"""Random cases. Each depends on the seed and its own number alone, so any one can be run again by itself."""

from random import Random

import oracle
from gmpy2 import mpq
from random_programs import ARITHMETIC, ARITIES, EVERYTHING, LITERALS, float_range

from soundness.case import Case, Expression, Rational

_FORMATS = {"binary16": 36, "bfloat16": 26, "binary32": 14, "binary64": 18, "binary80": 2, "binary128": 4}
_OPERATIONS = [*EVERYTHING, "cast", "nearbyint", "roundeven", "fdim", "fmod", "remainder"]
_POWERS = ["pow", "pow", "sqrt", "cbrt", "hypot", "*", "/", "-"]
_ZEROS = [
    "copysign",
    "atan2",
    "neg",
    "-",
    "-",
    "*",
    "fma",
    "fmin",
    "fmax",
    "ceil",
    "trunc",
    "fmod",
    "remainder",
    "fdim",
]
_ORDERINGS = ("<", "<=", ">", ">=")
_GUARDED = {"sqrt": 0, "acosh": 1, "log": 0, "log1p": -1, "asin": -1, "acos": -1}  # with each domain's lower end
_EFFORTS = {0.002: 920, 0.02: 75, 1: 5}


def case(seed: int, number: int) -> Case:
    rng = Random(f"{seed}/{number}")
    (fmt,) = rng.choices(list(_FORMATS), list(_FORMATS.values()))
    names = "xyz"[: rng.choice([1, 1, 1, 2, 2, 2, 3])]
    ranges = _ranges(rng, oracle.FORMATS[fmt], names, fmt in ("binary16", "bfloat16"))
    mode = "nearestEven" if rng.random() < 0.55 else rng.choice(oracle.MODES)
    writer = _Writer(rng, ranges, fmt, mode)
    expression = writer.program()
    if rng.random() < 0.08:
        expression, ranges = _staircase(rng, oracle.FORMATS[fmt])
        writer = _Writer(rng, ranges, fmt, mode)
    only = ("upper", "witness") if rng.random() < 0.3 else ("upper",)
    return Case(
        expression,
        ranges,
        fmt,
        mode,
        constraints=(writer.constraint(),) if rng.random() < 0.12 else (),
        inputs="real" if rng.random() < 0.25 else "float",
        error=rng.choice(["abs", "abs", "abs", "abs", "rel", "ulp"]),
        libm_ulps=mpq(rng.choice(["1/2", "1", "5/2", "100"])) if rng.random() < 0.15 else None,
        only=(*only, "model") if rng.random() < 0.1 else only,
        effort=rng.choices(list(_EFFORTS), list(_EFFORTS.values()))[0],
    )


def _staircase(rng: Random, fmt: oracle.Format) -> tuple[Expression, dict[str, tuple[Rational, Rational]]]:
    """A chain of sums that climbs through the binades, so that one sum's tie decides whether the next is exact."""
    ranges, size = {}, rng.choice([mpq(1), mpq(1), fmt.ulp(mpq(0)) * 2 ** (fmt.precision - 2)])
    for name in "xyz":
        lo = size * mpq(rng.choice([8, 8, 9, 11, 12, 15, -12]), 8)
        step = fmt.ulp(lo)
        lo -= step * rng.choice([0, 0, 2])
        ranges[name] = lo, lo + step * rng.choice([1, 3, 3, 4])
        size *= rng.choice([1, 1, 2, 4, 8])
    total: Expression = "x"
    for name in "yz" + rng.choice(["", "", "z", "x", "zy"]):
        term = name if rng.random() < 0.85 else rng.choice([("+", name, "y"), ranges[name][1], total])
        total = rng.choice("+++-"), *rng.sample([total, term], 2)
    return total, ranges


def _ranges(rng: Random, fmt: oracle.Format, names: str, is_small: bool) -> dict[str, tuple[Rational, Rational]]:
    ranges: dict[str, tuple[Rational, Rational]] = {}
    is_wide = rng.random() < (0.06 if is_small else 0.6)
    for name in names:
        counts = {1: [1, 3, 12, 40, 100, 250], 2: [1, 2, 5, 10, 16], 3: [1, 2, 4, 6]}[len(names)]
        count = 2 ** rng.randint(fmt.precision // 2, fmt.precision + 1) if is_wide else rng.choice(counts)
        lo, hi = float_range(rng, fmt, count)
        kind = rng.random()
        if kind < 0.08:  # near overflow, or where a square overflows or underflows
            anchor = mpq(2) ** rng.choice([fmt.emax + 1, *[fmt.emax, (fmt.emax + 1) // 2] * 2, (1 - fmt.emax) // 2])
            step = fmt.ulp(anchor / 2)
            hi = anchor - step if anchor > 2**fmt.emax else anchor + step * rng.choice([-1, 0, count // 2])
            lo = hi - step * count
            lo, hi = (lo, hi) if rng.random() < 0.7 else (-hi, -lo)
        elif kind < 0.14:
            lo = hi = next(fmt.floats(lo, hi))
        elif kind < 0.3 and ranges:  # so that inputs cancel and cross
            lo, hi = rng.choice(list(ranges.values()))
        ranges[name] = lo, hi
    return ranges


class _Writer:
    """Builds an expression step by step. It runs each step at one input, to aim tests and literals at live values."""

    def __init__(self, rng: Random, ranges: dict[str, tuple[Rational, Rational]], fmt: str, mode: str) -> None:
        self._rng, self._format, self._mode, self._names = rng, fmt, mode, list(ranges)
        self._probe = {name: lo + (hi - lo) * mpq(rng.randint(0, 4), 4) for name, (lo, hi) in ranges.items()}
        self._made: list[Expression] = list(ranges)
        self._is_vast = max(max(-lo, hi) for lo, hi in ranges.values()) > 250
        self._operations = rng.choices([ARITHMETIC, _OPERATIONS, _POWERS, _ZEROS], [4, 5, 1, 1])[0]

    def program(self) -> Expression:
        rng = self._rng
        steps = [self._operation, self._mixed, self._branch, self._clamp, self._guarded, self._sums, self._loop]
        weights = rng.choice([[1, 0, 0, 0, 0, 0, 0], [12, 3, 3, 1, 1, 2, 1], [4, 2, 3, 1, 1, 2, 1]])
        if rng.random() < 0.08:
            return self._sums()
        for _ in range(rng.choice([1, 1, 2, 2, 3, 3, 4, 6])):
            # Most steps that fail are drawn again, since a failing program tests no bound. Overflows are wanted.
            for _ in range(4):
                step = rng.choices(steps, weights)[0]()
                if self._value(step) is not None or rng.random() < (0.5 if self._is_vast else 0.1):
                    break
            self._made.append(step)
            if len(oracle.text(step).split()) > 45:
                break
        return self._made[-1]

    def constraint(self) -> Expression:
        a, b = self._rng.choice(self._names), self._rng.choice(self._names)
        side = self._rng.choice([a, ("+", a, b), ("-", a, b), ("*", a, b), ("fabs", a), ("sqrt", ("fabs", a))])
        return self._rng.choice([*_ORDERINGS * 3, "!=", "=="]), side, self._near(side)

    def _value(self, expression: Expression) -> Rational | None:
        try:
            return oracle.machine(self._format, self._mode).run(expression, self._probe)
        except oracle.Failed:
            return None

    def _near(self, expression: Expression) -> Rational:
        """A literal at a value that the expression takes, or within an ulp of it."""
        value = self._value(expression) or mpq(0)
        if not mpq(1, 2**1100) < abs(value) < 2**1100:
            return mpq(0)
        return value + oracle.FORMATS[self._format].ulp(value) * mpq(self._rng.choice([0, 0, 0, 3, -3, 2, -6]), 6)

    def _operand(self) -> Expression:
        rng, kind = self._rng, self._rng.random()
        if kind < 0.25:
            return rng.choice(LITERALS)
        if kind < 0.3:
            return self._near(self._made[-1])
        if kind < 0.33:
            return (rng.choice(sorted(oracle.CONSTANTS)),)
        return rng.choice(rng.choice([self._made, self._names]))

    def _operation(self, first: Expression | None = None) -> Expression:
        op = self._rng.choice(self._operations)
        operands = [self._made[-1] if first is None else first]
        operands += [self._operand() for _ in range(ARITIES.get(op, 1) - 1)]
        self._rng.shuffle(operands)
        return op, *operands

    def _mixed(self) -> Expression:
        rng = self._rng
        context = oracle.Context(rng.choices(list(_FORMATS), list(_FORMATS.values()))[0], rng.choice(oracle.MODES))
        inner = "!", context, rng.choice([self._operation(), ("cast", self._made[-1])])
        return rng.choice([inner, ("cast", inner), self._operation(inner)])

    def _test(self) -> Expression:
        rng, last = self._rng, self._made[-1]
        test = rng.choice([*_ORDERINGS, "==", "!="]), last, self._near(last) if rng.random() < 0.7 else self._operand()
        if rng.random() < 0.2:
            name = rng.choice(self._names)
            return rng.choice([("not", test), (rng.choice(["and", "or"]), test, ("<", name, self._near(name)))])
        return test

    def _branch(self) -> Expression:
        last = self._made[-1]
        sides = [self._operation(), self._rng.choice([self._operation(), self._operand(), last, ("neg", last)])]
        self._rng.shuffle(sides)
        return "if", self._test(), *sides

    def _clamp(self) -> Expression:
        rng, last = self._rng, self._made[-1]
        limit = self._near(last) if rng.random() < 0.7 else rng.choice(self._names)
        sides = [last, limit if rng.random() < 0.8 else self._near(last)]
        rng.shuffle(sides)
        return "if", (rng.choice([*_ORDERINGS, "=="]), last, limit), *sides

    def _guarded(self) -> Expression:
        """A function at the end of its domain, under a test that may or may not keep it inside."""
        rng, last, op = self._rng, self._made[-1], self._rng.choice(["sqrt", "sqrt", *_GUARDED])
        edge, centre = mpq(_GUARDED[op]), self._near(last)
        argument = ("-", last, centre - edge)
        tests = [(">=", argument, edge), (">", argument, edge), (">=", last, centre), ("<=", ("fabs", argument), 1)]
        test, sides = rng.choice(tests), ((op, argument), self._operand())
        return ("if", test, *sides) if rng.random() < 0.7 else ("if", ("not", test), *reversed(sides))

    def _sums(self) -> Expression:
        """Sums of like size, which often tie."""
        rng, total = self._rng, self._made[-1]
        for _ in range(rng.randint(2, 4)):
            name = rng.choice(self._names)
            terms = [total, rng.choice([name, name, name, self._near(name), self._operand(), ("+", name, total)])]
            rng.shuffle(terms)
            total = rng.choice("+++-"), *terms
        return total

    def _loop(self) -> Expression:
        rng, last = self._rng, self._made[-1]
        step = self._operation("s") if rng.random() < 0.5 else ("+", ("*", "s", rng.choice(LITERALS)), self._operand())
        test, first, following = rng.choice([
            (("<", "i", rng.randint(1, 3)), 0, ("+", "i", 1)),
            (("<", "i", mpq(3, 10)), 0, ("+", "i", mpq(1, 10))),
            ((">", "i", abs(self._near(last)) / 2 or 1), ("fmin", ("fabs", last), 8), ("*", "i", mpq(1, 2))),
            (("<", "i", 2), ("fmin", ("fabs", last), 2), ("+", "i", mpq(rng.choice(["1", "7/10"])))),
        ])  # fmt: skip
        return "while", test, (last, first), (step, following), "s"
