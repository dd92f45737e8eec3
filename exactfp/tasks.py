"""Turns the command line's arguments into a list of programs, and runs one of them."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from exactfp import readers
from exactfp.errors import InputError, suggestion
from exactfp.options import Options
from exactfp.readers.source import Entry, Kernel, Source, printable
from exactfp.result import Result


@dataclass(frozen=True)
class Task:
    """One program of a source. It holds the text itself, so another process can run it."""

    name: str
    source: Source
    index: int

    @property
    def entry(self) -> Entry:
        return readers.entries(self.source)[self.index]

    def kernel(self, options: Options) -> Kernel:
        return self.entry.build(options)

    def run(self, options: Options, on_news: Callable[[str], None] | None = None) -> Result:
        from exactfp.analysis import analyse

        start = time.perf_counter()
        try:
            result = analyse(self.kernel(options), options, on_news)
        except InputError as error:
            result = refusal(self.name, error, options)
        return replace(result, seconds=time.perf_counter() - start)


def refusal(name: str, error: InputError, options: Options) -> Result:
    return Result(printable(name), "refused", error=options.error, notes=(printable(str(error)),))


class Plan:
    """The programs to run, in order. A source that cannot be read stands among them as its refusal."""

    def __init__(self, names: Sequence[str], options: Options) -> None:
        self.items: list[Task | Result] = []
        self.files: list[Path] = []
        self.has_folder = False
        self._names, self._options = names, options
        self._known_names: dict[str, None] = {}
        self._known_inputs: dict[str, None] = {}

    def add_argument(self, argument: str) -> None:
        try:
            if argument == "-":
                self.add_source(readers.read_standard_input())
                return
            files = readers.find_files(argument)
        except InputError as error:
            self.items.append(refusal(argument, error, self._options))
            return
        self.files += files
        self.has_folder |= Path(argument).is_dir()
        for file in files:
            try:
                self.add_source(readers.read_file(file))
            except InputError as error:
                self.items.append(refusal(str(file), error, self._options))

    def add_formula(self, formula: str) -> None:
        try:
            self.add_source(Source.from_bytes("--expr", formula.encode(errors="replace"), "formula"))
        except InputError as error:
            self.items.append(refusal(formula[:200], error, self._options))

    def add_source(self, source: Source) -> None:
        for index, entry in enumerate(readers.entries(source)):
            spellings = (entry.name, *entry.aliases)
            self._known_names |= dict.fromkeys(spellings)
            if not self._names or any(name in spellings for name in self._names):
                self._known_inputs |= dict.fromkeys(entry.inputs)
                self.items.append(Task(entry.name, source, index))

    def complete(self) -> list[Task | Result]:
        """The items, once every --name and --range is known to mean something."""
        if self.items and not any(isinstance(item, Task) for item in self.items) and not self._known_names:
            return self.items
        missing = [name for name in self._names if name not in self._known_names]
        for name in missing:
            hint = suggestion(name, self._known_names) or f" The names are: {_some(self._known_names)}."
            self.items.append(refusal(name, InputError(f"--name: no program is named '{name}'.{hint}"), self._options))
        for name in self._options.ranges:
            if name not in self._known_inputs and name.split("[")[0] not in self._known_inputs:
                hint = suggestion(name, self._known_inputs) or f" The inputs are: {_some(self._known_inputs)}."
                error = InputError(f"--range: there is no input named '{name}'.{hint}")
                return [
                    refusal(item.name, error, self._options) if isinstance(item, Task) else item for item in self.items
                ]
        return self.items


def _some(names: dict[str, None]) -> str:
    listed = list(names)
    return ", ".join(listed[:12]) + (", ..." if listed[12:] else "") or "(none)"
