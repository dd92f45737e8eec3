"""The variance of four readings near 1000, in one pass and in two."""


def one_pass(x):
    assert len(x) == 4
    assert 999 <= x[0] <= 1001 and 999 <= x[1] <= 1001 and 999 <= x[2] <= 1001 and 999 <= x[3] <= 1001
    total, squares = 0.0, 0.0
    for reading in x:
        total += reading
        squares += reading * reading
    mean = total / 4
    return squares / 4 - mean * mean


def two_pass(x):
    assert len(x) == 4
    assert 999 <= x[0] <= 1001 and 999 <= x[1] <= 1001 and 999 <= x[2] <= 1001 and 999 <= x[3] <= 1001
    mean = (x[0] + x[1] + x[2] + x[3]) / 4
    squares = 0.0
    for reading in x:
        squares += (reading - mean) * (reading - mean)
    return squares / 4
