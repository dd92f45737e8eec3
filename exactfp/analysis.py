"""One program's run: the stages in turn, then a Result."""

import time

from certify.program import Program
from exactfp.ledger import Ledger, certificate_text
from exactfp.options import Options
from exactfp.readers.source import Kernel
from exactfp.result import ModelBounds, Result
from exactfp.stages import hierarchy


def analyse(kernel: Kernel, options: Options) -> Result:
    start = time.perf_counter()
    program = kernel.program
    ledger = Ledger(program)
    prepared = hierarchy.prepare(kernel, ledger, options)
    bound = hierarchy.run(ledger, *prepared) if prepared else None
    return Result(
        name=program.name,
        status=ledger.status,
        precision=program.format.name,
        inputs=_input_kind(program, options),
        error=program.error,
        n=len(program.inputs),
        m=_count_roundings(program),
        hierarchy=bound,
        model=ModelBounds(bound.lower if bound else None),
        notes=(*kernel.notes, *ledger.notes),
        seconds=time.perf_counter() - start,
        _certificate=certificate_text(program, ledger.claims) if ledger.claims else None,
    )


def _input_kind(program: Program, options: Options) -> str:
    if not program.inputs:
        return options.inputs or "real"
    return "float" if all(each.format for each in program.inputs) else "real"


def _count_roundings(program: Program) -> int:
    """The model's m. A real input counts even if the result does not use it."""
    needed = set(program.needed_for(program.results))
    unused = sum(each.format is None and index not in needed for index, each in enumerate(program.inputs))
    return unused + sum(program.nodes[index].has_error_variable for index in needed)
