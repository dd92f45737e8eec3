"""The ways in which a check can fail."""


class Rejected(ValueError):
    """The certificate is malformed, or its evidence does not prove its claim."""


class Undecided(Rejected):
    """An enclosure is too wide to settle a comparison. More precision may help."""


class Undefined(Rejected):
    """A run of the program overflows, or meets a pole or a domain error."""

    node: int | None = None


class Unfinished(Rejected):
    """A run leaves the part of a loop that the program holds."""
