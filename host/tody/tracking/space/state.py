"""What the tracker's kernels keep, and pass to each other."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from tody.compiling import compiled
from tody.geometry import Floats, kernels

Rows = NDArray[np.void]
Integers = NDArray[np.int64]
_Function = TypeVar("_Function", bound=Callable[..., Any])

NONE = -1
MAX_TRACKS = 256

TRACK = np.dtype(
    [
        ("obj_id", "i8"),
        ("frame", "i8"),
        ("state", "f8", 6),  # Position and velocity.
        ("covariance", "f8", (6, 6)),
        ("point", "f8", 3),  # This frame's triangulation, or NaN.
        ("cameras", "i8"),  # How many see it in this frame.
        ("error_px", "f8"),
        ("sightings", "i8"),  # In how many frames it was triangulated before it was confirmed.
        ("chance", "f8"),
        ("confirmed", "i8"),
        ("first_frame", "i8"),
        ("seen_frame", "i8"),
        ("steady", "i8"),  # Whether it is confirmed, and was triangulated in the frame before.
    ]
)

# Entries of Memory.counts. A frame is SHARED if several cameras have detections in it.
TRACKS, NEXT_ID, FRAME, CROWDED_OUT, SHARED, EXPLAINED, COUNTS = range(7)


class Memory(NamedTuple):
    """All that lasts from frame to frame."""

    tracks: Rows
    """The live ones come first, from the oldest."""
    counts: Integers
    misses: Integers
    """For each camera, a histogram of how far it is from points on which two others agree."""


class Seen(NamedTuple):
    """The detections of one frame, and who has them."""

    camera: Integers
    raw: Floats
    ideal: Floats
    owner: Integers
    """For each detection its track's row, or NONE."""
    picks: Integers
    """For each track and camera the detection's row, or NONE."""


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call. It is cached as a part of them."""
    return cast(_Function, njit(error_model="numpy", no_cfunc_wrapper=True)(function))


def cached_kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep the result on disk.

    numba notices changes only in the function's own file, so the name under which it is kept gets
    a checksum of the files that it calls into.
    """
    sources = [Path(kernels.__file__), *sorted(Path(__file__).parent.glob("*.py"))]
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"
    return compiled(error_model="numpy")(function)
