"""Numbers as text."""

from fractions import Fraction

from certify.formats import decimal
from exactfp.numbers import to_fmpq


def bound_text(bound: Fraction | None, up: bool, digits: int = 7) -> str | None:
    return None if bound is None else decimal(to_fmpq(bound), up, digits)


def rational_text(value: Fraction) -> str:
    return str(to_fmpq(value))


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
