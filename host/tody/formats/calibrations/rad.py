"""MultiCamSelfCal's lens files. Flydra runs them as Python; here they are only parsed."""

import re
from pathlib import Path

import numpy as np

from tody.errors import TodyError
from tody.formats.calibrations.parts import checked_lens, number
from tody.formats.paths import naming
from tody.formats.text import read_text
from tody.geometry import Lens, lens_from_arrays

_ASSIGNMENT = re.compile(r"(?:^|;)\s*(k\d\d|kc\d)\s*=([^;#%]*)", re.IGNORECASE)
_REQUIRED = ("K11", "K13", "K22", "K23", "kc1", "kc2", "kc3", "kc4")


def read_rad(path: Path) -> Lens:
    values: dict[str, float] = {}
    with naming(path):
        for line in read_text(path, max_bytes=1 << 16).splitlines():
            for key, text in _ASSIGNMENT.findall(re.split("[#%\"']", line)[0]):
                if key.lower() in values:
                    raise TodyError(f"{key} is given twice. Keep one.")
                values[key.lower()] = number(text, key)
        if missing := [key for key in _REQUIRED if key.lower() not in values]:
            raise TodyError(f"It lacks {', '.join(missing)}. Give a whole .rad file.")
        intrinsics = [[values.get(f"k{row}{column}", 0) for column in "123"] for row in "123"]
        return checked_lens(
            lens_from_arrays(intrinsics, [values.get(f"kc{i}", 0) for i in "12345"])
        )


def rad_text(lens: Lens) -> str:
    """Holds k1, k2, p1 and p2 only: see `four_term_lens`."""
    lines = [f"K{i + 1}{j + 1} = {float(v)!r}" for (i, j), v in np.ndenumerate(lens.intrinsics)]
    lines += ["", *(f"kc{i} = {float(v)!r}" for i, v in enumerate(lens.coefficients[:4], 1))]
    return "\n".join(lines) + "\n"
