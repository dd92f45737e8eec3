"""Runs of the `program` in a certificate's JSON. Nothing here comes from exactfp or certify.

It covers what the benchmarks use: straight-line programs that round to nearest, ties to even, and absolute error.
"""

import operator
import time
from collections.abc import Callable, Sequence
from math import sqrt

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

REAL_BITS = 2000
BATCH, CONFIRMED = 20_000, 20
FORMATS = {"binary16": (11, 15), "binary32": (24, 127), "binary64": (53, 1023), "binary128": (113, 16383)}
DTYPES = {"binary16": np.float16, "binary32": np.float32, "binary64": np.float64, "real": np.longdouble}

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
EXACT = {"neg": operator.neg, "cast": operator.pos, "fabs": abs}
TESTS = {">0": lambda x: x > 0, ">=0": lambda x: x >= 0, "==0": lambda x: x == 0}
RATIONAL = ARITHMETIC | EXACT | TESTS
PYTHON = ARITHMETIC | EXACT | {"sqrt": sqrt}
MPFR_NAMES = {
    "+": "add", "-": "sub", "*": "mul", "/": "div", "neg": "minus", "cast": "plus", "fabs": "abs", "fmin": "minnum",
    "fmax": "maxnum", "PI": "const_pi",
}  # fmt: skip
NUMPY_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}

Point = Sequence[mpq]


def walk(program: dict, inputs: Sequence, step: Callable, roots: Sequence[int]) -> list:
    """The values of the roots. `step(op, rounding, operands)` gives a node's value; a literal's operand is its mpq."""
    first, needed = len(inputs), set(roots)
    nodes = dict(enumerate(program["nodes"], first))
    for index in reversed(nodes):
        if index in needed and nodes[index][0] != "literal":
            needed.update(nodes[index][2:])
    values = dict(enumerate(inputs))
    for index in sorted(needed - values.keys()):
        op, rounding, *args = nodes[index]
        if op == "literal":
            values[index] = step(op, rounding, [mpq(args[0])])
        else:
            values[index] = step(op, rounding, [values[arg] for arg in args])
    return [values[root] for root in roots]


def context(rounding: str) -> gmpy2.context:
    if rounding == "real":
        return gmpy2.context(precision=REAL_BITS)
    precision, emax = FORMATS[rounding]
    # MPFR's significands lie in [1/2, 1), and its emin is that of the smallest subnormal.
    return gmpy2.context(precision=precision, emin=3 - emax - precision, emax=emax + 1, subnormalize=True)


def rounded(x: mpq, rounding: str) -> mpfr:
    return context(rounding).div(*(mpfr(part, max(part.bit_length(), 2)) for part in (x.numerator, x.denominator)))


def mpfr_step(op: str, rounding: str, args: list[mpq]) -> mpq:
    """Unrounded nodes are exact while they are rational, and good to REAL_BITS bits otherwise."""
    if op in ("literal", "cast"):
        return args[0] if rounding == "real" else mpq(rounded(args[0], rounding))
    if rounding == "real" and op in RATIONAL:
        return mpq(RATIONAL[op](*args) * 1)
    return mpq(getattr(context(rounding), MPFR_NAMES.get(op, op))(*(rounded(x, "real") for x in args)))


def real_values(program: dict, point: Point, roots: Sequence[int]) -> list[mpq]:
    return walk(program, point, lambda op, _, args: mpfr_step(op, "real", args), roots)


def is_admissible(program: dict, point: Point) -> bool:
    for entry, x in zip(program["inputs"], point, strict=True):
        lo, hi = map(mpq, entry["range"])
        if not lo <= x <= hi or (x == lo and entry["ends"][0] == "(") or (x == hi and entry["ends"][1] == ")"):
            return False
        if entry["type"] != "real" and mpq(rounded(x, entry["type"])) != x:
            return False
    return all(real_values(program, point, program["constraints"]))


def mpfr_error(program: dict, point: Point) -> mpq:
    (machine,) = walk(program, point, mpfr_step, program["results"])
    return abs(machine - real_values(program, point, program["results"])[0])


class NotPlain(Exception):
    """The program needs more than Python's own floats."""


def python_step(op: str, rounding: str, args: list) -> float:
    if rounding not in ("binary64", "real") or (rounding == "real" and op in (*ARITHMETIC, "sqrt")):
        raise NotPlain
    if op == "literal":
        return int(args[0].numerator) / int(args[0].denominator)
    if op not in PYTHON:
        raise NotPlain
    return PYTHON[op](*args)


def python_error(program: dict, point: Point) -> mpq | None:
    """The error in Python's floats, if the inputs are binary64 floats and the operations are + - * / and sqrt."""
    if any(entry["type"] != "binary64" for entry in program["inputs"]):
        return None
    try:
        (machine,) = walk(program, [float(x) for x in point], python_step, program["results"])
    except NotPlain:
        return None
    return abs(mpq(machine) - real_values(program, point, program["results"])[0])


def long_double(x: mpq) -> np.longdouble:
    return np.longdouble(float(x)) + float(x - mpq(float(x)))


def numpy_step(op: str, rounding: str, args: list):
    dtype = DTYPES[rounding]
    if op == "literal" or not args:
        return dtype(long_double(mpfr_step(op, rounding, args)))
    if op in EXACT and rounding == "real":
        return EXACT[op](args[0])
    widest = np.result_type(dtype, *args)
    function = RATIONAL.get(op) or getattr(np, NUMPY_NAMES.get(op, op))
    return function(*(np.asarray(x, widest) for x in args)).astype(dtype, copy=False)


def random_testing(program: dict, seconds: float) -> tuple[mpq, int]:
    """The largest error at uniform random inputs, and how many were tried.

    NumPy's long double stands in for the reals to rank the inputs, and MPFR then measures the best of them.
    """
    random, deadline = np.random.default_rng(0), time.perf_counter() + seconds
    ranges = [[long_double(mpq(end)) for end in entry["range"]] for entry in program["inputs"]]
    roots, leaders, tried = [*program["results"], *program["constraints"]], [], 0
    while not tried or time.perf_counter() < deadline:
        inputs = []
        for entry, (lo, hi) in zip(program["inputs"], ranges):
            share = random.integers(2**63, size=BATCH).astype(np.longdouble) * 2.0**-63
            inputs.append((lo + (hi - lo) * share).astype(DTYPES[entry["type"]]))
        with np.errstate(all="ignore"):
            (machine,) = walk(program, inputs, numpy_step, program["results"])
            wide = [x.astype(np.longdouble, copy=False) for x in inputs]
            real, *holds = walk(program, wide, lambda op, _, args: numpy_step(op, "real", args), roots)
            errors = np.nan_to_num(np.abs(machine - real).astype(float))
        for each in holds:
            errors[each == 0] = 0
        best = errors.argmax()
        leaders.append((errors[best], [mpq(*x[best].as_integer_ratio()) for x in inputs]))
        tried += BATCH
    points = [point for _, point in sorted(leaders, reverse=True)[:CONFIRMED] if is_admissible(program, point)]
    return max((mpfr_error(program, point) for point in points), default=mpq(0)), tried
