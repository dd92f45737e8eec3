"""Recursion without the call stack: a step is a generator that yields the steps whose values it needs."""

from collections.abc import Callable, Container, Generator, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
Step = Generator[Any, Any, T]


def run(step: Step[T]) -> T:
    stack: list[Step[Any]] = [step]
    value: Any = None
    while stack:
        try:
            stack.append(stack[-1].send(value))
            value = None
        except StopIteration as finished:
            stack.pop()
            value = finished.value
    result: T = value
    return result


def operands_first(roots: Sequence[T], operands: Callable[[T], Sequence[T]], known: Container[T]) -> list[T]:
    """The roots and all that they need, in the order of a depth-first walk from the left that stops at `known`."""
    order: dict[T, None] = {}
    pending = [(root, False) for root in reversed(roots)]
    while pending:
        item, ready = pending.pop()
        if ready:
            order[item] = None
        elif item not in order and item not in known:
            pending.append((item, True))
            pending += [(each, False) for each in reversed(operands(item))]
    return list(order)
