"""Figures of a recording's clock, latency and analog inputs."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tody.analysis.checks.report import Spread
from tody.analysis.plots.drawing import GREY, colour_of, every, figure, thinned
from tody.analysis.recorded_experiment import RecordedExperiment
from tody.analysis.sources import Sources
from tody.errors import TodyError
from tody.formats.sorting import Rows, join, starts_of
from tody.formats.tracks.experiment import CLOCK_READING, Floats, recast
from tody.formats.tracks.frame_times import fit_frame_clock
from tody.recording.reader import Recording, chunks_if_any
from tody.recording.schema import NO_BOUND_NS, UNKNOWN

_TIME = "time (s) since the first pulse"
_BINS = 3000
_SAMPLE = np.dtype([("number", "i8"), ("time_s", "f8"), ("value", "f8")])


def plot_clock(sources: Sources, out: Path) -> None:
    if not isinstance(sources.main, RecordedExperiment):
        _plot_legacy_clock(sources, out)
        return
    recording = sources.main.recording
    description = recording.description
    fitted = thinned(
        _numbered(chunks_if_any(recording, "pulses" if description["pulses"] else "analog")),
        "number",
    )[0]
    queries = thinned(_numbered(chunks_if_any(recording, "clock_queries")), "number")[0]
    if fitted is None or queries is None or (fitted["host_ns"] == UNKNOWN).any():
        raise TodyError(f"{recording.folder} has no board, pulses or clock fit. Run `tody check`.")
    zero_ns, time_s = fitted["host_ns"][0], fitted["time_s"]
    query_s = (queries["device_ticks"] - description.get("origin_ticks", 0)) / description[
        "tick_hz"
    ]
    during = (query_s >= time_s[0]) & (query_s <= time_s[-1])
    queries, query_s = queries[during], query_s[during]
    host_s = (fitted["host_ns"] - zero_ns) / 1e9
    fit_s, bound_us = np.interp(query_s, time_s, host_s), fitted["bound_ns"] / 1e3
    sent_s = (queries["sent_host_ns"] + queries["request_wire_ns"] - zero_ns) / 1e9
    received_s = (queries["received_host_ns"] - queries["reply_wire_ns"] - zero_ns) / 1e9
    with figure(
        out, f"{_name(sources)}: the board's clock against the computer's", 11, 8
    ) as drawing:
        drift, brackets, trips = drawing.subplots(3, 1, sharex=True)
        drift.plot(time_s, (time_s - time_s[0] - host_s) * 1e3, color=colour_of(0))
        ppm = description["clock"].get("rate_error_ppm", 0)
        drift.set(title=f"Drift: {ppm:+.1f} ppm, which the fit removes", ylabel="board ahead (ms)")
        label = f"error bound (median {np.median(bound_us):.0f} µs)"
        brackets.fill_between(
            time_s, -bound_us, bound_us, color="0.85", label=label, rasterized=True
        )
        _dots(brackets, query_s, (received_s - fit_s) * 1e6, 1, "latest that a query allows")
        _dots(brackets, query_s, (sent_s - fit_s) * 1e6, 0, "earliest that a query allows")
        reach_us = max(
            3 * np.median(bound_us),
            *(2e6 * np.median(r) for r in [received_s - sent_s] if len(r)),
            1,
        )
        brackets.set(ylim=(-reach_us, reach_us), ylabel="from the fit (µs)")
        brackets.set_title("The fit (0) must lie between the two limits of every query")
        _legend(brackets)
        _dots(trips, query_s, (queries["received_host_ns"] - queries["sent_host_ns"]) / 1e6, 2)
        trips.set(title="Round trip of each query", ylabel="ms", xlabel=_TIME, ylim=(0, None))


def _plot_legacy_clock(sources: Sources, out: Path) -> None:
    rows = join(sources.main.clock_readings(), CLOCK_READING)
    rows = rows[np.isfinite(rows["frame"] + rows["start_s"] + rows["stop_s"])]
    if not (clock := fit_frame_clock([rows])):
        raise TodyError(f"{sources.main.path} holds no readings of a trigger device's clock.")
    middle_s = (rows["start_s"] + rows["stop_s"]) / 2
    time_s, frames = middle_s - middle_s[0], rows["frame"] - rows["frame"][0]
    line_s = np.polyval(np.polyfit(frames, time_s, 1), frames)
    with figure(
        out, f"{_name(sources)}: the trigger device against the computer", 11, 6
    ) as drawing:
        wander, trips = drawing.subplots(2, 1, sharex=True)
        _dots(wander, time_s, (time_s - line_s) * 1e3, 0, "reading")
        fit_s = clock(rows["frame"]) - middle_s[0]
        wander.plot(time_s, (fit_s - line_s) * 1e3, color=colour_of(1), label="Tody's fit")
        wander.set(title="Departure from one straight line", ylabel="ms")
        _legend(wander)
        _dots(trips, time_s, (rows["stop_s"] - rows["start_s"]) * 1e3, 2)
        trips.set(title="Round trip of each query", ylabel="ms", ylim=(0, None))
        trips.set_xlabel("time (s) since the first query")


def plot_latency(sources: Sources, out: Path) -> None:
    stages = []
    for name, chunks in _latencies(sources):
        spread = Spread()
        if (rows := thinned(_samples(chunks, spread), "number")[0]) is not None:
            stages.append((name, rows, spread.summary()))
    if not stages:
        raise TodyError(f"{sources.main.path} holds no times of arrival or of actions.")
    label = _TIME
    if not isinstance(sources.main, RecordedExperiment):
        start_s, label = min(rows["time_s"].min() for _, rows, _ in stages), "time (s)"
        for _, rows, _ in stages:
            rows["time_s"] -= start_s
    with figure(out, f"{_name(sources)}: latency", 12, 2 * len(stages) + 1.2) as drawing:
        grid = drawing.subplots(
            len(stages), 2, sharex="col", sharey="row", squeeze=False, width_ratios=(4, 1)
        )
        for number, ((name, rows, summary), (course, counts)) in enumerate(
            zip(stages, grid, strict=True)
        ):
            latency_ms = rows["value"] * 1e3
            _dots(course, rows["time_s"], latency_ms, number)
            figures = ", ".join(f"{key} {value * 1e3:.2f}" for key, value in summary.items())
            stride = int(np.diff(rows["number"]).min()) if len(rows) > 1 else 1
            course.set(title=f"{name}: {figures} ms{every(stride, 'point')}", ylabel="ms")
            course.set_ylim(min(0, 1.05 * latency_ms.min()), max(1e-3, 1.05 * latency_ms.max()))
            share = np.full(len(rows), 100 / len(rows))
            counts.hist(
                latency_ms,
                50,
                range=course.get_ylim(),
                weights=share,
                orientation="horizontal",
                color=colour_of(number),
            )
        grid[-1, 0].set_xlabel(label)
        grid[-1, 1].set_xlabel("share (%)")


def _latencies(sources: Sources) -> Iterator[tuple[str, Iterator[tuple[Floats, Floats]]]]:
    """Each stage's name, and its times and durations. Use one stage up before taking the next."""
    main = sources.main
    if not isinstance(main, RecordedExperiment):
        for number, name in enumerate(main.camera_names if main.has_detections else ()):
            chosen = map(sources.chosen, main.stored_detections())
            own = (r[(r["camera"] == number) & (r["index"] == 0)] for r in chosen)
            delays = ((r["time_s"], r["received_unix_s"] - r["time_s"]) for r in own)
            yield f"Camera {name}, capture to arrival", delays
        return

    def chunks(table: str) -> Iterator[Rows]:
        rows = chunks_if_any(main.recording, table)
        return (r[sources.frames.holds(r["pulse"])] for r in rows) if sources.frames.text else rows

    for name in main.recording.cameras:
        timed = (r[r["bound_ns"] < NO_BOUND_NS] for r in chunks(f"cameras/{name}/frames"))
        delays = ((r["time_s"], (r["arrival_host_ns"] - r["host_ns"]) / 1e9) for r in timed)
        yield f"Camera {name}, exposure to arrival", delays
    yield "Frame to command", ((r["time_s"], r["processing_s"]) for r in chunks("actions"))
    at_once = (r[np.isnan(r["delay_s"]) & (r["pulse"] >= 0)] for r in chunks("actions"))
    yield "Exposure to output edge", ((r["time_s"], r["latency_s"]) for r in at_once)


def plot_analog(sources: Sources, out: Path) -> None:
    if not isinstance(sources.main, RecordedExperiment):
        raise TodyError(f"{sources.main.path} has no analog inputs. Give a Tody recording.")
    recording = sources.main.recording
    description = recording.description
    channels = (description.get("analog") or {}).get("channels", [])
    lines = [
        (f"{kind} {name}", table, column, facts["channel"])
        for kind, table, column in (
            ("input", "input_edges", "level"),
            ("output", "output_edges", "level"),
            ("DAC", "dac_changes", "value"),
        )
        for name, facts in description.get(f"{kind.lower()}s", {}).items()
    ]
    if not channels and not lines:
        raise TodyError(f"{recording.folder} has no analog inputs, digital lines or DACs.")
    start_s, end_s = _span_s(sources, recording)
    heights = [2.0] * len(channels) + [0.7 if line[2] == "level" else 1.4 for line in lines]
    with figure(
        out, f"{_name(sources)}: analog inputs and pins", 12, sum(heights) + 0.4 * len(heights) + 1
    ) as drawing:
        panels = drawing.subplots(
            len(heights), 1, sharex=True, squeeze=False, height_ratios=heights
        )[:, 0]
        for number, (axes, channel) in enumerate(zip(panels, channels, strict=False)):
            time_s, values = _envelope(
                chunks_if_any(recording, "analog"), f"ch{channel}", start_s, end_s
            )
            # A line must not bridge lost scans.
            step_s = max(1.5 / description["analog"]["rate_hz"], 2.5 * (end_s - start_s) / _BINS)
            gaps = np.flatnonzero(np.diff(time_s) > step_s) + 1
            axes.plot(
                np.insert(time_s, gaps, np.nan),
                np.insert(values, gaps, np.nan),
                color=colour_of(number),
            )
            axes.set(title=f"analog input {channel}", ylabel="ADC counts")
        for axes, (name, table, column, channel) in zip(
            panels[len(channels) :], lines, strict=True
        ):
            own = (rows[rows["channel"] == channel] for rows in chunks_if_any(recording, table))
            time_s, values = _envelope(own, column, start_s, end_s)
            if column == "level":
                axes.set(yticks=(0, 1), yticklabels=("low", "high"), ylim=(-0.2, 1.2))
                if len(values):  # Before its first edge, a line was at the other level.
                    time_s, values = (
                        np.r_[min(start_s, time_s[0]), time_s],
                        np.r_[1 - values[0], values],
                    )
            else:
                axes.set_ylabel("DAC counts")
            if len(values):
                axes.step(
                    np.r_[time_s, end_s], np.r_[values, values[-1]], where="post", color="0.2"
                )
            else:
                axes.text(
                    0.5,
                    0.5,
                    "no change",
                    color=GREY,
                    ha="center",
                    va="center",
                    transform=axes.transAxes,
                )
            axes.set_title(name)
        panels[-1].set(xlabel=_TIME, xlim=(start_s, end_s + (end_s - start_s) / 200))


def _span_s(sources: Sources, recording: Recording) -> tuple[float, float]:
    pulses = recording.description["pulses"]
    if sources.frames.text and sources.frames.first >= pulses:
        raise sources.nothing_chosen()
    places = [
        ("pulses", int(sources.frames.first)),
        ("pulses", int(min(sources.frames.last + 1, pulses - 1))),
    ]
    if not sources.frames.text:
        tables = ("analog", "input_edges", "output_edges", "dac_changes")
        places += [(table, row) for table in tables if table in recording.tables for row in (0, -1)]
    ends = [
        t for table, row in places for t in recording.table(table, row, row + 1 or None)["time_s"]
    ]
    start_s = min(ends, default=0.0)
    return start_s, max([*ends, start_s + 1e-3])


def _envelope(
    chunks: Iterable[Rows], column: str, start_s: float, end_s: float
) -> tuple[Floats, Floats]:
    """The first, least, greatest and last sample of each narrow span, so that no spike is lost."""
    time_s, values = np.empty(0), np.empty(0)
    for rows in chunks:
        rows = rows[rows["time_s"] <= end_s]
        time_s, values = np.r_[time_s, rows["time_s"]], np.r_[values, rows[column]]
        if len(time_s):
            bins = np.floor((time_s - start_s) / (end_s - start_s) * _BINS).clip(-1)
            starts = starts_of(bins)
            ends = np.r_[starts[1:], len(bins)] - 1
            order = np.lexsort((values, bins))
            keep = np.unique(np.r_[starts, ends, order[starts], order[ends]])
            keep = keep[max(0, (bins[keep] < 0).sum() - 1) :]
            time_s, values = time_s[keep], values[keep]
    return time_s, values


def _numbered(chunks: Iterable[Rows]) -> Iterator[Rows]:
    count = 0
    for rows in chunks:
        layout = np.dtype([*rows.dtype.descr, ("number", "i8")])
        yield recast(rows, layout, number=np.arange(count, count := count + len(rows)))


def _samples(chunks: Iterable[tuple[Floats, Floats]], spread: Spread) -> Iterator[Rows]:
    count = 0
    for time_s, values in chunks:
        known = np.isfinite(time_s + values)
        spread.add(values[known])
        rows = np.empty(known.sum(), _SAMPLE)
        rows["number"] = np.arange(count, count := count + len(rows))
        rows["time_s"], rows["value"] = time_s[known], values[known]
        yield rows


def _dots(axes: Axes, x: Any, y: Any, colour: int, label: str = "") -> None:
    size = 5 if len(x) < 2000 else 2.5
    axes.plot(x, y, ".", ms=size, mew=0, color=colour_of(colour), label=label, rasterized=True)


def _legend(axes: Axes) -> None:
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), markerscale=2)


def _name(sources: Sources) -> str:
    return sources.main.path.resolve().name
