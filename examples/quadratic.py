"""The root nearer zero of x^2 - b x + c, in the schoolbook form and in a stable one."""

import math


def schoolbook(b, c):
    assert 10 <= b <= 1000 and 0.5 <= c <= 2
    root = math.sqrt(b * b - 4 * c)
    return (b - root) / 2


def stable(b, c):
    assert 10 <= b <= 1000 and 0.5 <= c <= 2
    root = math.sqrt(b * b - 4 * c)
    return 2 * c / (b + root)
