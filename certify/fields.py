"""Strict readers for a certificate's bytes and for the fields of its JSON."""

import codecs
import re
from collections.abc import Collection
from typing import Any

from flint import fmpq, fmpz

from certify.errors import Rejected

MAX_DIGITS = 30_000
_RATIONAL = re.compile(r"(-?[0-9]+)(?:/([0-9]+))?")


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; Latin-1 if it is none of them."""
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")


def shown(value: object) -> str:
    text = ascii(value)
    return text if len(text) <= 40 else text[:37] + "..."


def record(value: Any, what: str, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Any]:
    """An object with these keys. An unknown key is rejected, since it might change the meaning."""
    if type(value) is not dict:
        raise Rejected(f"{what} must be an object, not {shown(value)}")
    for key in required:
        if key not in value:
            raise Rejected(f"{what} lacks the field '{key}'")
    for key in value:
        if key not in required and key not in optional:
            raise Rejected(f"{what} has an unknown field {shown(key)}")
    return value


def array(value: Any, what: str, length: int | None = None) -> list[Any]:
    if type(value) is not list:
        raise Rejected(f"{what} must be an array, not {shown(value)}")
    if length is not None and len(value) != length:
        raise Rejected(f"{what} must have {length} entries, not {len(value)}")
    return value


def integer(value: Any, what: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise Rejected(f"{what} must be an integer from {low} to {high}, not {shown(value)}")
    return value


def choice(value: Any, what: str, allowed: Collection[str]) -> str:
    if type(value) is not str or value not in allowed:
        raise Rejected(f"{what} cannot be {shown(value)}")
    return value


def name(value: Any, what: str) -> str:
    """Text that is safe to print: a name must not be able to forge a line of the verdict."""
    if type(value) is not str or not value.isprintable() or not 0 < len(value) <= 1000:
        raise Rejected(f"{what} must be 1 to 1000 printable characters, not {shown(value)}")
    return value


def rational(value: Any, what: str) -> fmpq:
    match = _RATIONAL.fullmatch(value) if type(value) is str and len(value) <= MAX_DIGITS else None
    if match is None or fmpz(match[2] or 1) == 0:
        raise Rejected(f'{what} must be a rational such as "-3/4", not {shown(value)}')
    return fmpq(fmpz(match[1]), fmpz(match[2] or 1))
