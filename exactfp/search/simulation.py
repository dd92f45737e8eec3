"""Runs a program on many inputs at once, in floating point. The errors that it reports are only estimates."""

from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

from certify.endpoints import Array
from certify.errors import Rejected
from certify.formats import Rounding
from certify.interval import Interval
from certify.operations import OPERATIONS
from certify.program import Node, Program
from certify.reals import Real
from certify.run import MachineRun, RealRun
from exactfp.search.approx import ApproxDoubles, approx_function

STEPS = frozenset({"floor", "ceil", "trunc", "round", "roundeven", ">0", ">=0", "==0"})
_ENDS = ApproxDoubles()


def approx_round(values: Array, rounding: Rounding) -> Array:
    fmt = rounding.format
    if rounding.mode == "nearestEven" and fmt.name in ("binary32", "binary64"):
        return values.astype(np.float32 if fmt.name == "binary32" else np.float64).astype(values.dtype)
    exponent = np.maximum(np.frexp(values)[1] - fmt.precision, fmt.tiniest)
    rounded = _ENDS.to_multiple(values, exponent, rounding.mode)
    return np.where(np.frexp(rounded)[1] > fmt.emax + 1, np.nan, rounded)


class Simulation:
    """The real run needs more bits than the machine's, so binary64 programs use NumPy's long double if there is one."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.order = program.needed_for([program.result, *program.constraints])
        bits = max((node.rounding.format.precision for node in program.nodes if node.rounding), default=53)
        self.dtype: Any = np.float64 if bits <= 24 else np.longdouble
        self.is_accurate = np.finfo(self.dtype).nmant >= bits + 8
        leaves = [k for k in self.order if k >= len(program.inputs) and not program.nodes[k].args]
        with ctx.workprec(256):
            runs = RealRun(program.nodes, {}).through(leaves), MachineRun(program.nodes, {}).through(leaves)
            self._constants = [{k: self.number(run.values[k]) for k in leaves} for run in runs]
        self._last_use = {arg: index for index in self.order for arg in program.nodes[index].args}
        self.steps = [k for k in program.needed_for([program.result]) if program.nodes[k].op in STEPS]

    def number(self, value: Real | Rejected) -> Array:
        if isinstance(value, Rejected):
            return np.array([np.nan], dtype=self.dtype)
        high = float(arb(value))
        low = float(arb(value) - arb(high)) if np.isfinite(high) else 0.0
        total: Array = np.array([high], dtype=self.dtype) + low
        return total

    def run(self, points: Array, machine: bool, keep: frozenset[int] = frozenset()) -> dict[int, Array]:
        """The result, the constraints and the kept nodes, for each column of `points`."""
        program = self.program
        keep |= {program.result, *program.constraints}
        values = dict(enumerate(points.astype(self.dtype))) | self._constants[machine]
        with np.errstate(all="ignore"):
            for index in self.order:
                if index not in values:
                    node = program.nodes[index]
                    exact = self._apply(node, [values[arg] for arg in node.args])
                    values[index] = approx_round(exact, node.rounding) if machine and node.rounding else exact
                    for arg in set(node.args) - keep:
                        if self._last_use[arg] == index:
                            del values[arg]
        return {index: np.broadcast_to(values[index], points.shape[1:]) for index in keep}

    def _apply(self, node: Node, args: list[Array]) -> Any:
        if node.op == "if":
            return np.where(np.isnan(args[0]), np.nan, np.where(args[0] != 0, args[1], args[2]))
        row = OPERATIONS[node.op]
        if row.polynomial:
            return row.value(*args)
        if node.op in (">0", ">=0", "==0"):
            return np.heaviside(-np.abs(args[0]) if node.op == "==0" else args[0], float(node.op != ">0"))
        quick = approx_function("divide" if node.op == "/" else node.op)
        if quick is not None and not node.op.startswith("erf"):
            return quick(*args)
        return row.enclose(*(Interval(_ENDS, *[arg.astype(float)] * 2) for arg in args)).lo.astype(self.dtype)

    def errors(self, points: Array) -> Array:
        """NaN where a run fails, and 0 outside the precondition."""
        program = self.program
        reals = self.run(points, machine=False)
        real = reals[program.result]
        with np.errstate(all="ignore"):
            error = np.abs(self.run(points, machine=True)[program.result] - real)
            if program.error == "rel":
                error = error / np.abs(real)
            elif program.error == "ulp":
                exponent = np.where(real == 0, -(2**20), np.frexp(real)[1]) - program.format.precision
                error = np.ldexp(error, -np.maximum(exponent, program.format.tiniest))
        for constraint in program.constraints:
            error = np.where(reals[constraint] > 0, error, 0)
        return np.where(np.isinf(error), np.nan, error)


def exactly(value: Any) -> fmpq:
    return fmpq(*value.as_integer_ratio())
