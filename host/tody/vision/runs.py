"""Compiled building blocks: rows of marked pixels, their connected groups, and moments.

Numba's cache does not notice an edit here in the kernels of other files that call these. After
one, delete this package's __pycache__.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from tody.compiling import compiled

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    # No kernel relies on NaN, and without that promise min and max do not become vector code.
    "fastmath": {"nnan", "nsz", "reassoc", "contract"},
}

# The columns of a table of runs. A run covers START <= x < STOP.
ROW, START, STOP, GROUP = range(4)


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and release the GIL while running."""
    return compiled(**_OPTIONS)(function)


def inner(function: _Function) -> _Function:
    """A part of a kernel that makes no new arrays, and so need not count references."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


# A counter that starts from the literal 0 makes numba compile what it is passed to twice.
ZERO = cast(int, np.intp(0))


def new_runs(width: int, height: int) -> Array:
    """Room for the most runs that an image can have. Untouched pages cost no memory."""
    return np.empty((height * (width // 2 + 1), 4), np.int32)


@kernel
def new_marks(width: int) -> tuple[Array, Array]:
    """One row of marks with a zero after its end, and the same memory as 64-bit words."""
    marks = np.zeros(width // 8 * 8 + 40, np.uint8)
    return marks, marks.view(np.uint64)


@inner
def append_runs(marks: Array, words: Array, width: int, y: int, runs: Array, count: int) -> int:
    """Add the runs of ones among the first `width` marks, and return the new count."""
    marks[width] = 0
    inside = False
    for block in range(width // 32 + 1):
        word = 4 * block
        if not (inside or words[word] | words[word + 1] | words[word + 2] | words[word + 3]):
            continue
        for x in range(np.uint64(32 * block), np.uint64(min(32 * block + 32, width + 1))):
            if marks[x] and not inside:
                runs[count, ROW], runs[count, START] = y, x
            elif inside and not marks[x]:
                runs[count, STOP] = x
                count += 1
            inside = marks[x] != 0
    return count


@kernel
def group_runs(runs: Array, count: int, reach: int) -> int:
    """Number the groups of runs that come within `reach` pixels, and return how many there are."""
    for run in range(count):
        runs[run, GROUP] = run
    # For each distance in rows, the first run that can still touch the present one.
    cursors = np.zeros(reach + 1, np.int64)
    for run in range(count):
        for rows_up in range(reach + 1):
            y, other = runs[run, ROW] - rows_up, cursors[rows_up]
            while runs[other, ROW] < y or (
                runs[other, ROW] == y and runs[other, STOP] + reach <= runs[run, START]
            ):
                other += 1
            cursors[rows_up] = other
            while (
                other < run
                and runs[other, ROW] == y
                and runs[other, START] < runs[run, STOP] + reach
            ):
                mine, theirs = run, other
                while runs[mine, GROUP] != mine:
                    mine = runs[mine, GROUP]
                while runs[theirs, GROUP] != theirs:
                    runs[theirs, GROUP] = runs[runs[theirs, GROUP], GROUP]
                    theirs = runs[theirs, GROUP]
                runs[max(mine, theirs), GROUP] = runs[run, GROUP] = min(mine, theirs)
                other += 1
    # Every run points at an earlier one, so one pass turns pointers into numbers.
    groups = 0
    for run in range(count):
        if runs[run, GROUP] == run:
            runs[run, GROUP] = groups
            groups += 1
        else:
            runs[run, GROUP] = runs[runs[run, GROUP], GROUP]
    return groups


@kernel
def ellipse_of(
    total: float, x: float, y: float, xx: float, xy: float, yy: float
) -> tuple[float, float, float, float, float]:
    """From sums over pixels: centre, orientation, eccentricity and the ellipse's area."""
    x, y = x / total, y / total
    # A pixel is a unit square, whose own variance is 1/12.
    xx, xy, yy = xx / total - x * x + 1 / 12, xy / total - x * y, yy / total - y * y + 1 / 12
    spread = math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)
    long, short = (xx + yy + spread) / 2, max((xx + yy - spread) / 2, 0.0)
    area = 4 * math.pi * math.sqrt(long * short)
    return x, y, math.atan2(2 * xy, xx - yy) / 2, math.sqrt(1 - short / long), area
