"""One `exactfp certify` command: runs the programs, prints their results and writes the files."""

from collections.abc import Sequence
from dataclasses import dataclass

import click

from exactfp.errors import InputError
from exactfp.files import Destination
from exactfp.options import Options
from exactfp.report import json_lines, text
from exactfp.tasks import Plan, Task

_EXIT_CODES = {"certified": 0, "refused": 2, "unbounded": 3, "partial": 3}


@dataclass(frozen=True)
class Outputs:
    certificate: str | None
    as_json: bool


def certify_all(
    programs: Sequence[str], formula: str | None, names: Sequence[str], options: Options, outputs: Outputs
) -> int:
    """The exit code: the largest of the programs'."""
    plan = Plan(names, options)
    for argument in programs:
        plan.add_argument(argument)
    if formula is not None:
        plan.add_formula(formula)
    items = plan.complete()
    destination = None
    if outputs.certificate is not None:
        destination = Destination("-o", outputs.certificate, ".json", len(items) > 1, plan.files)
    code = 0
    for item in items:
        result = item.run(options) if isinstance(item, Task) else item
        code = max(code, _EXIT_CODES[result.status])
        if result.status == "refused":
            click.echo(f"exactfp: {result.name}: {result.notes[0]}", err=True)
        if outputs.as_json:
            click.echo(json_lines.line(result))
        elif result.status != "refused":
            click.echo(text.summary(result))
            if result._certificate and len(items) == 1:
                advice = (
                    f"The certificate goes to {outputs.certificate}."
                    if destination
                    else "Write the certificate with -o FILE."
                )
                click.echo(f"  All bounds were checked. {advice}")
            elif len(items) > 1:
                click.echo()
        if result.max_error not in (None, "proven"):
            code = max(code, 1)
        if destination and result._certificate:
            path = destination.path_for(result.name)
            try:
                if result._interrupted and path.exists():
                    click.echo(f"exactfp: interrupted, so {path} is left as it was", err=True)
                else:
                    result.save(path)
            except InputError as error:
                click.echo(f"exactfp: {error}", err=True)
                code = max(code, _EXIT_CODES["refused"])
        if result._interrupted:
            return max(code, _EXIT_CODES["partial"])
    return code
