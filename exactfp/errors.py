"""The errors that bad input raises."""

from collections.abc import Iterable


class InputError(ValueError):
    """A program, a file or an option that exactfp refuses. The message gives the place, the cause and the cure."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A question that offers the closest known spelling, or nothing if none is close."""
    import difflib

    folded = {each.lower(): each for each in known}
    close = difflib.get_close_matches(word.lower()[:200], list(folded)[:5000], n=1)
    return f" Did you mean '{folded[close[0]]}'?" if close else ""


class CertificateError(InputError):
    """A certificate that the checker rejects."""


def missing_extra(feature: str, extra: str, packages: str) -> InputError:
    return InputError(f"{feature} needs the '{extra}' extra. Install it with: pip install {packages}")
