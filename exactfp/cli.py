"""The command line. It imports the numerical code only once a command runs, so that --help is instant."""

import gc
import os
import sys
from collections.abc import Callable
from typing import Any

import click

from exactfp import __version__
from exactfp.errors import InputError
from exactfp.options import (
    BOUNDS,
    ERRORS,
    INPUT_KINDS,
    METHODS,
    PRECISIONS,
    SOLVERS,
    Options,
    make_options,
    parse_ranges,
)

_Command = Callable[..., Any]


def _one_of(values: tuple[str, ...]) -> dict[str, Any]:
    """Options validates the value, so that a refusal reads the same from here and from Python."""
    return {
        "metavar": "|".join(values),
        "shell_complete": lambda _context, _parameter, typed: [each for each in values if each.startswith(typed)],
    }


def _complete_program(context: click.Context, parameter: click.Parameter, typed: str) -> list[Any]:
    from click.shell_completion import CompletionItem

    from exactfp.bundled import bundled_examples

    examples = [CompletionItem(name) for name in bundled_examples() if typed and name.startswith(typed)]
    return examples or [CompletionItem(typed, type="file")]


def _program_options(command: _Command) -> _Command:
    """The options that decide which program is meant."""
    for option in reversed((
        click.option("--name", "names", multiple=True, metavar="N", help="Only this program of the file. Repeatable."),
        click.option("--range", "ranges", multiple=True, metavar="x=LO:HI", help="An input's range. Repeatable."),
        click.option("--precision", **_one_of(PRECISIONS), help="The format, in place of the source's."),
        click.option("--inputs", **_one_of(INPUT_KINDS), help="Real inputs are rounded on entry; floats are exact."),
    )):  # fmt: skip
        command = option(command)
    return command


def _options(ranges: tuple[str, ...], only: str | None = None, **given: Any) -> Options:
    return make_options(parse_ranges(ranges), only, **given)


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        # The matrices are small, and threads would only make results vary.
        for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(variable, "1")
        gc.set_threshold(200_000, 30, 30)  # long programs make millions of objects, and hardly any cycles
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"exactfp: {error}", err=True)
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("exactfp: interrupted", err=True)
            ctx.exit(130)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="exactfp")
def main() -> None:
    """How wrong can this floating-point program be? Proven bounds, with certificates.

    \b
    Examples:
      exactfp certify kepler0 --order 3 -o proof.json
      exactfp check proof.json
      exactfp compare rigidBody1

    \b
    Shell completion (or zsh_source, fish_source):
      eval "$(_EXACTFP_COMPLETE=bash_source exactfp)"
    """


@main.command()
@click.argument(
    "programs", nargs=-1, metavar="PROG...", type=click.Path(readable=False), shell_complete=_complete_program
)
@_program_options
@click.option("--expr", "formula", metavar="TEXT", help='A formula in place of PROG, such as "x*x - y".')
@click.option("--only", metavar="LIST", help=f"Some of {','.join(BOUNDS)}. Default: all.")
@click.option("--error", **_one_of(ERRORS), help="Absolute, relative, or in ulps of the result. Default: abs.")
@click.option(
    "--libm-ulps", metavar="U", help="What exp, sin and the like may lose. Default: 1 in Python and C, else none."
)
@click.option("--gap", metavar="G", help="Refine until the enclosure is this narrow, such as 0.01. Default: 0.001.")
@click.option("--timeout", metavar="S", help="Stop each program after about S seconds, with what is proven.")
@click.option("--max-error", metavar="E", help="Exit with 1 unless the IEEE upper bound is at most E.")
@click.option("--order", type=int, metavar="K", help="The hierarchy's order. Default: the highest quick one up to 3.")
@click.option("--method", **_one_of(METHODS), help="The hierarchy. Default: robsdp.")
@click.option("--solver", **_one_of(SOLVERS), help="robsdp's solver; clarabel also proves a ceiling. Default: eigen.")
@click.option("-o", "output", type=click.Path(readable=False), help="Write the certificate; a folder gets one each.")
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON for each program, and nothing else.")
@click.option("--explain", is_flag=True, help="Rank the operations by their share of the error.")
@click.option("--html", type=click.Path(readable=False), help="Write a report for a browser.")
@click.option("--coq", type=click.Path(readable=False), help="Write a Coq proof of the lower bounds, as NAME.v.")
@click.option("--jobs", type=click.IntRange(min=1), default=1, metavar="N", help="Run N programs side by side.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the programs on this Dask cluster.")
def certify(programs: tuple[str, ...], names: tuple[str, ...], formula: str | None, **given: Any) -> None:
    """Prove bounds on the roundoff error of each program.

    PROG is a file, a folder, - for standard input, or a bundled example such as kepler0. Files are FPCore, Python, C
    or FPTaylor input.

    \b
    Examples:
      exactfp certify kepler0 -o proof.json
      exactfp certify --expr "sqrt(x + 1) - sqrt(x)" --range x=1:1e6 --error rel --explain
      exactfp certify filter.c --name step --range x=-1:1 --max-error 1e-6
      exactfp certify kernels/ --jobs 4 --html report.html

    \b
    Exit codes:
      0  every bound asked for is proven
      1  --max-error was not met
      2  refused: bad input, or no proof for --coq
      3  unbounded, or only some bounds were proven
    """
    from exactfp.invocation import Invocation, Outputs, Workers, plan_for

    outputs = Outputs(given.pop("output"), given.pop("as_json"), given.pop("html"), given.pop("coq"))
    workers = Workers(given.pop("jobs"), given.pop("scheduler"))
    options = _options(html=outputs.html is not None, **given)
    sys.exit(Invocation(plan_for(programs, formula, names, options), options, outputs).run(workers))


@main.command()
@click.argument("program", metavar="PROG", type=click.Path(readable=False), shell_complete=_complete_program)
@_program_options
@click.option("--order", type=click.IntRange(min=1), default=3, metavar="K", help="The highest order. Default: 3.")
@click.option("--plot", type=click.Path(readable=False), help="Draw gap against time, as .png, .svg or .pdf.")
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON for each program, and nothing else.")
def compare(program: str, names: tuple[str, ...], order: int, plot: str | None, as_json: bool, **given: Any) -> None:
    """Run the three hierarchies side by side on a polynomial program, at orders 1 to K.

    \b
    Example:
      exactfp compare rigidBody1 --order 4 --plot gap.png
    """
    from exactfp.compare import compare_all
    from exactfp.invocation import plan_for

    options = _options(**given)
    sys.exit(compare_all(plan_for([program], None, names, options), options, order, plot, as_json))


@main.command()
@click.argument("certificates", nargs=-1, required=True, metavar="CERT...", type=click.Path(readable=False))
@click.option("--program", type=click.Path(readable=False), help="Also check that each is about this source.")
@_program_options
def check(certificates: tuple[str, ...], program: str | None, names: tuple[str, ...], **given: Any) -> None:
    """Check certificates, with no solver, and say what they prove.

    With --program, repeat any --range or --precision that overrode it. Exits with 1 if a certificate is rejected.

    \b
    Example:
      exactfp check proof.json --program kepler0
    """
    from certify.verdict import check_files

    if program is None:
        if names or any(given.values()):
            raise InputError("--name, --range, --precision and --inputs describe a source. Add --program.")
        sys.exit(check_files(certificates))
    from exactfp.checking import require_about, sources_of

    options = _options(**given)
    entries = sources_of(program, names, options)
    sys.exit(check_files(certificates, lambda certified: require_about(certified, program, entries, options)))
