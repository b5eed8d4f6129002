"""The frame that a plugin is given, and the checks on what it hands back."""

from collections.abc import Callable, Mapping
from math import isnan
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tody.control.plugins.api import Drawing, PluginInput
from tody.control.plugins.grants import Grants
from tody.control.settings import ActionSettings
from tody.tracking import ObjectState
from tody.vision import Detection

# Bounds on one frame, so that a runaway loop floods neither the board's link nor the page.
MAX_REQUESTS = 64
MAX_POINTS = 10_000


class _Objects(dict[str, ObjectState]):
    def __missing__(self, name: str) -> ObjectState:
        raise KeyError(f"this camera has no object {name}, only: {', '.join(self) or 'none'}")


class PluginFrame:
    """One frame and what was found in it. Only the rig makes these.

    Requests for outputs go to the board at once.
    """

    camera: str
    """The name of the camera."""
    image: NDArray[Any]
    """The pixels as the camera gave them. It is read-only, and may be kept."""
    pixel_format: str
    """How the pixels are coded. `tody.to_gray` and `tody.to_rgb` take it."""
    pulse: int
    """The number of the pulse that exposed it."""
    device_time_s: float
    """When it was exposed: seconds from the start of the run, on the board's clock."""
    certain: bool
    """False if the pulse number is in doubt."""
    detections: tuple[Detection, ...]
    """What the camera's detector found, the most convincing first."""
    objects: Mapping[str, ObjectState]
    """The state of each of the camera's objects, by name."""

    def __init__(
        self,
        source: PluginInput,
        grants: Grants,
        row_dtype: np.dtype[np.void] | None,
        add_row: Callable[[NDArray[np.void]], None],
        check_in_time: Callable[[], None],
    ) -> None:
        self.camera = source.camera
        self.image = source.image.view()
        self.image.flags.writeable = False
        self.pixel_format = source.pixel_format
        self.pulse = source.pulse
        self.device_time_s = source.device_time_s
        self.certain = source.certain
        self.detections = tuple(source.detections)
        self.objects = MappingProxyType(_Objects(source.objects))
        self._source = source
        self._grants = grants
        self._row_dtype = row_dtype
        self._add_row = add_row
        self._check_in_time = check_in_time
        self._requests = 0

    def set_output(
        self,
        name: str,
        on: bool,
        *,
        width_s: float | None = None,
        rate_hz: float | None = None,
        delay_s: float | None = None,
    ) -> None:
        """Hold an output on, pulsing if given `width_s` and `rate_hz`, or let it go.

        NaN, as a lost object's signals are, lets it go. The end has the `delay_s` of the start.
        """
        self._count_request()
        if isinstance(on, str):
            raise TypeError(f"set_output needs True or False, not {on!r:.40}")
        action = ActionSettings(hold=name, width_s=width_s, rate_hz=rate_hz, delay_s=delay_s)
        self._grants.hold(
            self._source, action, bool(on) and not (isinstance(on, Real) and isnan(on))
        )

    def pulse_output(
        self,
        name: str,
        width_s: float,
        *,
        count: int = 1,
        rate_hz: float | None = None,
        delay_s: float | None = None,
    ) -> None:
        """Give an output a pulse or a train, at once or `delay_s` after the exposure."""
        self._count_request()
        action = ActionSettings(
            pulse=name, width_s=width_s, count=count, rate_hz=rate_hz, delay_s=delay_s
        )
        self._grants.pulse(self._source, action)

    def set_dac(self, name: str, counts: float) -> None:
        """Set a DAC. NaN, as a lost object's signals are, gives its safe value."""
        self._count_request()
        self._grants.set_dac(self._source, name, float(counts))

    def start_recording(self) -> None:
        """Start the movies that wait for it, as a rule's `start_recording` does."""
        self._count_request()
        self._grants.start_recording(self._source)

    def record(self, **values: Any) -> None:
        """Add a row to the plugin's table, with a value for each declared column."""
        dtype = self._row_dtype
        if dtype is None or set(values) != set(dtype.names or ()):
            declared = ", ".join(dtype.names or ()) if dtype else "none"
            raise ValueError(f"record() needs exactly the declared columns: {declared}")
        row = np.zeros(1, dtype)
        for name, value in values.items():
            given, column = np.asarray(value), dtype[name]
            if given.shape != column.shape or given.dtype.kind not in "biuf":
                raise ValueError(f"column {name} holds {column}, not {value!r:.40}")
            with np.errstate(invalid="ignore"):
                row[name] = given
            if column.base.kind != "f" and not np.array_equal(row[name][0], given):
                raise ValueError(f"{value!r:.40} does not fit column {name}, which holds {column}")
        self._add_row(row)

    def _count_request(self) -> None:
        self._check_in_time()
        self._requests += 1
        if self._requests > MAX_REQUESTS:
            raise ValueError(f"more than {MAX_REQUESTS} requests to the board for one frame")


def checked_drawing(returned: object) -> Drawing:
    """Copy what `process_frame` returned into (n, 2) arrays, leaving out what has no position."""
    if returned is None:
        return Drawing()
    if not isinstance(returned, Drawing):
        raise TypeError(f"process_frame returned {type(returned).__name__}, not Drawing or None")
    points, *lines = (_finite_points(each) for each in (returned.points, *returned.lines))
    if len(points) + sum(map(len, lines)) > MAX_POINTS:
        raise ValueError(f"the drawing has more than {MAX_POINTS} points")
    return Drawing(points=points, lines=[line for line in lines if len(line) > 1])


def _finite_points(given: ArrayLike) -> NDArray[np.float64]:
    points = np.array(given, np.float64)
    if not points.size:
        return np.empty((0, 2))
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError("a drawing's points, and each of its lines, must be a list of (x, y)")
    finite: NDArray[np.float64] = points[np.isfinite(points).all(axis=1)]
    return finite
