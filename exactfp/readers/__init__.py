"""Readers: from files and text to program graphs."""

import importlib
import sys
from functools import lru_cache
from pathlib import Path

from exactfp.errors import InputError, suggestion
from exactfp.readers.source import MAX_FILE_BYTES, Entry, Source

_LANGUAGES = {".fpcore": "fpcore", ".py": "python", ".c": "c", ".txt": "fptaylor"}


def bundled_examples() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in _LANGUAGES}


def find_files(argument: str) -> list[Path]:
    """The files that a file's name, a folder's name or an example's name stands for."""
    path = Path(argument)
    try:
        if path.is_dir():
            files = sorted(each for each in path.rglob("*") if _is_program(each.relative_to(path)) and each.is_file())
            if not files:
                raise InputError(f"{argument}: this folder holds no {', '.join(_LANGUAGES)} file.")
            return files
        if path.exists():
            return [path]
        examples = bundled_examples()
        for name, example in examples.items():
            if path.as_posix() in (name, example.name, f"examples/{example.name}"):
                return [example]
        nearby = [str(each) for each in path.parent.iterdir()] if path.parent.is_dir() else []
    except OSError as error:
        raise InputError(f"{argument[:200]}: cannot be read: {error.strerror}.") from None
    hint = suggestion(argument, [*nearby, *examples]) or f" The examples are {', '.join(examples)}."
    raise InputError(f"{argument}: no such file, folder or bundled example.{hint}")


def _is_program(relative: Path) -> bool:
    return relative.suffix.lower() in _LANGUAGES and not any(part.startswith(".") for part in relative.parts)


def read_file(path: Path) -> Source:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    return Source.from_bytes(str(path), data, _LANGUAGES.get(path.suffix.lower(), "fpcore"))


def read_standard_input() -> Source:
    return Source.from_bytes("<stdin>", sys.stdin.buffer.read(MAX_FILE_BYTES + 1), "fpcore")


@lru_cache(maxsize=2)
def entries(source: Source) -> list[Entry]:
    """The programs in a source. Each language's reader is imported only when it is needed."""
    found: list[Entry] = importlib.import_module(f"exactfp.readers.{source.language}").entries(source)
    if not found:
        raise InputError(f"{source.label}:1:1: there is no program here. Write one, such as (FPCore (x) (* x x)).")
    return found
