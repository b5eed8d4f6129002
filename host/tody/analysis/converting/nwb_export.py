"""A recording as a Neurodata Without Borders file."""

import json
import os
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tody.analysis.converting.conversion import Conversion, Converted
from tody.analysis.recorded_experiment import RecordedExperiment, caveats
from tody.errors import TodyError
from tody.formats.sorting import Follower, Rows, positions
from tody.formats.tracks.experiment import stacked
from tody.recording.reader import Recording

if TYPE_CHECKING:
    from tody.formats.tracks.nwb import NwbWriter, Samples

_TIMES = (
    "Times are seconds of the rig's own clock, from its first trigger pulse. That clock may run "
    "up to 0.5% fast or slow: the tables under processing/tody also give each time on the "
    "computer's clock (host_ns), with its error bound (bound_ns). Add {} to host_ns for Unix time "
    "in nanoseconds. Frames whose pulse is uncertain are in those tables, but in no series."
)
_SPELLED_OUT = {"px": "pixels", "m": "meters", "cm": "centimeters", "mm": "millimeters"}
_LINES = (
    ("outputs", "output_edges", "level", "stimulus", "Each edge that the board made on"),
    ("dacs", "dac_changes", "value", "stimulus", "Each value that the board set on"),
    ("inputs", "input_edges", "level", "acquisition", "Each edge that the board saw on"),
)


def export_nwb(job: Conversion) -> Converted:
    if not find_spec("pynwb"):
        raise TodyError("Writing NWB needs pynwb. Install it: pip install pynwb")
    from tody.formats.tracks.nwb import NwbWriter

    with RecordedExperiment(job.source) as experiment:
        recording, description = experiment.recording, experiment.recording.description
        if "started" not in description:
            raise TodyError(f"{job.source} was cut short before it began, and holds nothing.")
        started = datetime.fromisoformat(description["started"])
        zero_s = experiment.unix_s(np.zeros(1))[0]
        zero = datetime.fromtimestamp(zero_s, UTC) if np.isfinite(zero_s) else started
        writer = NwbWriter(
            name=recording.folder.resolve().name,
            started=started,
            time_zero=zero.astimezone(started.tzinfo),
            notes=_TIMES.format(description["unix_minus_host_ns"]),
            settings=json.dumps(description, indent=1),
        )
        _add_objects(recording, writer)
        _add_board(recording, writer)
        for camera in recording.cameras:
            # The draft lies one folder below the finished file.
            _add_movie(recording, writer, camera, job.target.resolve().parents[1])
        for name in recording.tables:
            if name != "analog" and description["rows"][name]:
                writer.add_table(name, chain([recording.table(name, 0, 0)], recording.chunks(name)))
        summary = writer.save(job.target, job.report_progress)
    return Converted(summary, caveats(recording))


def _samples(
    recording: Recording,
    table: str,
    *names: str,
    where: Callable[[Rows], Any] = lambda rows: slice(None),
    delay_s: float = 0.0,
) -> "Iterator[Samples]":
    for rows in recording.chunks(table):
        rows = rows[where(rows)]
        yield rows["time_s"] + delay_s, stacked(rows, names) if names[1:] else rows[names[0]]


def _is_certain(rows: Rows) -> Any:
    return rows["certain"] != 0


def _add_objects(recording: Recording, writer: "NwbWriter") -> None:
    for name, facts in recording.description.get("objects", {}).items():
        table, unit = f"objects/{name}", facts.get("unit", "px")
        unit = _SPELLED_OUT.get(unit, unit)
        if table not in recording.tables:
            continue
        axes = [axis for axis in "xyz" if axis in (recording.table(table, 0, 0).dtype.names or ())]
        view = f"the image of camera {facts.get('camera')}: x to the right and y down"
        if "z" in axes:
            view = "the world of the cameras' calibration"
        for place, label, columns, its_unit, what in (
            ("Position", name, axes, unit, "Position"),
            ("CompassDirection", name, ("heading_rad",), "radians", "Heading, from x towards y,"),
            ("behavior", f"{name}_speed", ("speed",), f"{unit}/s", "Speed"),
        ):
            samples = _samples(recording, table, *columns, where=_is_certain)
            about = f"{what} of {name}; NaN while unknown."
            writer.add_series(place, label, samples, its_unit, about, frame=view)


def _add_board(recording: Recording, writer: "NwbWriter") -> None:
    description = recording.description
    for kind, table, column, place, what in _LINES:
        for name, facts in description.get(kind, {}).items() if table in recording.tables else ():

            def on_line(rows: Rows, channel: int = facts["channel"]) -> Any:
                return rows["channel"] == channel

            samples = _samples(recording, table, column, where=on_line)
            about = f"{what} channel {facts['channel']}."
            unit = "DAC counts" if kind == "dacs" else "logic level"
            writer.add_series(place, f"{kind[:-1]}_{name}", samples, unit, about, steps=True)
    if (analog := description.get("analog")) and "analog" in recording.tables:
        for channel, offset_ticks in zip(analog["channels"], analog["offsets_ticks"], strict=True):
            delay_s = offset_ticks / description["tick_hz"]
            samples = _samples(recording, "analog", f"ch{channel}", delay_s=delay_s)
            about = f"Analog input {channel}, from 0 to {description['board']['analog_max']}."
            writer.add_series("acquisition", f"analog_{channel}", samples, "ADC counts", about)


def _add_movie(recording: Recording, writer: "NwbWriter", camera: str, folder: Path) -> None:
    """The movie stays where it is. A frame whose pulse is uncertain has NaN for its time."""
    ledger, frames = f"cameras/{camera}/ledger", f"cameras/{camera}/frames"
    counts: dict[int, int] = {}

    def stored() -> Iterator[Rows]:
        return (rows[rows["movie_frame"] >= 0] for rows in recording.chunks(ledger))

    for rows in stored():
        for part, count in zip(*np.unique(rows["movie_part"], return_counts=True), strict=True):
            counts[int(part)] = counts.get(int(part), 0) + int(count)
    if not counts:
        return

    def times() -> "Iterator[Samples]":
        layout = recording.table(frames, 0, 0).dtype
        timed = Follower(recording.chunks(frames), lambda rows: rows["pulse"], layout)
        for rows in stored():
            found = timed.matching(rows["pulse"])
            places = positions(rows["pulse"], found["pulse"])
            time_s = np.r_[np.where(found["certain"], found["time_s"], np.nan), np.nan][places]
            yield time_s, None

    files = [
        os.path.relpath(recording.movie_path(camera, part=part).resolve(), folder)
        for part in counts
    ]
    writer.add_movie(f"movie_{camera}", files, list(counts.values()), times())
