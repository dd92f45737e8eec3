"""Short ways into exactfp for the tests."""

from click import testing

from exactfp import readers
from exactfp.analysis import analyse
from exactfp.cli import main
from exactfp.options import Options
from exactfp.readers.source import Kernel, Source
from exactfp.result import Result


def kernel(text: str, **options) -> Kernel:
    """The one program in this FPCore text. Messages call its file test.fpcore."""
    (entry,) = readers.entries(Source("test.fpcore", text, "fpcore"))
    return entry.build(Options(**options))


def analysed(text: str, **options) -> Result:
    """The result for the one program in this FPCore text. A refusal raises InputError."""
    return analyse(kernel(text, **options), Options(**options))


def cli(*args, input: str | bytes | None = None) -> testing.Result:
    """Run the command line in this process. A crash raises, so that it cannot pass for exit code 1."""
    return testing.CliRunner().invoke(main, [str(each) for each in args], input=input, catch_exceptions=False)
