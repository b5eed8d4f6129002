"""Reconciles a recording: the board's reports, the frames, the movies and the clock."""

import shlex
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from tody.analysis.checks.cameras import check_camera
from tody.analysis.checks.legacy import check_legacy_file
from tody.analysis.checks.movies import check_movie
from tody.analysis.checks.report import Report, Spread
from tody.analysis.checks.spread import check_arrival_spread
from tody.analysis.experiments import is_legacy_file
from tody.errors import TodyError
from tody.recording.folder import find_folder, is_being_written
from tody.recording.outline import schedule_of
from tody.recording.reader import Recording, chunks_if_any
from tody.recording.schema import JOURNAL_FILE
from tody.recording.seal import Progress


def check(path: Path, *, read_movies: bool = True, progress: Progress | None = None) -> Report:
    """Read every table and, unless told not to, every stored frame."""
    if is_legacy_file(path):
        return check_legacy_file(path)
    running = is_being_written(find_folder(path))
    with Recording(path) as recording:
        description, running = recording.description, running and not recording.sealed
        report = Report(
            pulses=description["pulses"],
            duration_s=description.get("duration_s", 0.0),
            sealed=recording.sealed,
            ending="still running" if running else description["ending"],
            board=(description.get("board") or {}).get("board"),
            continues=description.get("continues"),
        )
        steps: list[Callable[[Recording, Report], None]] = [
            partial(_check_state, running),
            _check_tables,
            _check_trigger,
            _check_clock,
            _check_analog,
            _check_actions,
            _check_losses,
            check_arrival_spread,
        ]
        for camera in recording.cameras:
            steps.append(partial(check_camera, camera))
            # A movie that is still growing runs ahead of its rows.
            if read_movies and not running:
                steps.append(partial(check_movie, camera, progress))
        for step in steps:
            try:
                step(recording, report)
            except TodyError as error:
                if str(error) not in report.errors:
                    report.errors.append(str(error))
        return report


def _check_state(running: bool, recording: Recording, report: Report) -> None:
    description = recording.description
    if running:
        report.warnings.append("The recording is still running, so its movies were not checked.")
    elif not recording.sealed:
        folder = shlex.quote(str(recording.folder))
        report.errors.append(f"It was never sealed. Run: tody recover {folder}")
    elif description["recovered"]:
        report.warnings.append(
            "It was recovered after a crash. Its last second may be missing, and the board may "
            "have made pulses after the last one listed."
        )
    elif description.get("trigger", {}).get("pulses", 0) is None:
        report.warnings.append("The board may have made pulses after the last one listed.")
    if report.continues:
        report.warnings.append(
            "It continues {recording} after a gap of {gap_s:.1f} s.".format(**report.continues)
        )
    if description.get("fault"):
        report.warnings.append(description["fault"])
    if misfit := (description.get("tracking3d") or {}).get("misfit"):
        report.warnings.append(f"The calibration does not fit: {misfit}. Calibrate the rig again.")
    report.errors += description.get("incomplete") or []
    if damaged_bytes := description["damaged_journal_bytes"]:
        report.errors.append(
            f"{damaged_bytes} bytes within {JOURNAL_FILE} were damaged, and their rows are "
            "missing. Check the disk."
        )


def _check_tables(recording: Recording, report: Report) -> None:
    for name in recording.tables:
        count = found = 0
        try:
            for rows in recording.chunks(name):
                count += len(rows)
                if name.startswith("objects/"):
                    found += int(rows["found"].sum())
                if "time_s" in (rows.dtype.names or ()):
                    report.duration_s = max(report.duration_s, float(rows["time_s"].max()))
        except TodyError as error:
            report.errors.append(str(error))
        if name.startswith("objects/"):
            name = name.removeprefix("objects/")
            report.objects[name] = {"frames": count, "found": found}
            if count and not found:
                report.warnings.append(f"The object {name} was never found. Check its detector.")
        elif name in ("output_edges", "dac_changes", "input_edges"):
            report.edges[name] = count


def _check_trigger(recording: Recording, report: Report) -> None:
    """Pulse times are computed. Hold them against what the board said that it did."""
    if not (schedule := schedule_of(recording.description)):
        return
    reported = stretched = 0
    for rows in chunks_if_any(recording, "trigger_reports"):
        rows = rows[rows["pulses"] > 0]
        reported = max(reported, int(rows["pulses"].max(initial=0)))
        stretched = max(stretched, int(rows["stretched"].max(initial=0)))
        wrong = rows[schedule.ticks_of_many(rows["pulses"] - 1) != rows["last_pulse_ticks"]]
        if len(wrong):
            report.errors.append(
                f"The board made pulse {wrong['pulses'][0] - 1} at another time than the one "
                "recorded. Do not trust the times from there on."
            )
            return
    if stretched:
        report.warnings.append(
            f"{stretched} trigger pulses began on time and ended late. If their width sets the "
            "exposure, lower the trigger or analog rate."
        )
    if reported > report.pulses:
        report.errors.append(
            f"The board reported {reported} pulses, and the recording has {report.pulses}."
        )


def _check_clock(recording: Recording, report: Report) -> None:
    facts = recording.description["clock"]
    if "fault" in facts:
        findings = report.errors if report.pulses else report.warnings
        findings.append(f"The clock cannot be fitted. {facts['fault']}")
    if facts.get("rejected_queries") or facts.get("breaks"):
        report.warnings.append(
            f"The clocks disagreed: {facts['rejected_queries']} queries were contradictory and "
            f"the fit has {facts['breaks']} breaks. See the column bound_ns; keep the computer "
            "from sleeping."
        )
    bounds = Spread()
    for rows in recording.chunks("pulses"):
        bounds.add(rows["bound_ns"] / 1e9)
    report.clock = {f"bound_{name}_s": value for name, value in bounds.summary().items()}
    if "rate_error_ppm" in facts:
        report.clock["rate_error_ppm"] = round(facts["rate_error_ppm"], 2)
    if (start_ns := recording.description.get("unix_minus_host_ns")) is not None:
        offsets = (rows["unix_ns"] - rows["host_ns"] for rows in chunks_if_any(recording, "utc"))
        step_s = max((abs(each - start_ns).max() for each in offsets), default=0) / 1e9
        if step_s > 0.01:
            report.warnings.append(
                f"The wall clock moved by {step_s:.3f} s during the run. No recorded time is "
                "affected; the table utc has the details."
            )


def _check_analog(recording: Recording, report: Report) -> None:
    if "analog" not in recording.tables:
        return
    scans, last = 0, -1
    for rows in recording.chunks("analog"):
        if (np.diff(rows["scan"], prepend=last) <= 0).any():
            report.errors.append("The analog scans are repeated or out of order.")
            return
        scans, last = scans + len(rows), int(rows["scan"][-1])
    report.analog = {"scans": scans, "missing": last + 1 - scans}
    if report.analog["missing"]:
        report.warnings.append(
            f"{report.analog['missing']} analog scans are missing; the column scan shows where. "
            "Check the cable, or lower the analog rate."
        )


def _check_actions(recording: Recording, report: Report) -> None:
    outcomes: Counter[str] = Counter()
    to_command, to_edge = Spread(), Spread()
    for rows in chunks_if_any(recording, "actions"):
        outcomes.update(rows["outcome"].tolist())
        to_edge.add(rows["latency_s"][np.isnan(rows["delay_s"]) & (rows["pulse"] >= 0)])
        to_command.add(rows["processing_s"])
    report.actions = dict(outcomes)
    spreads = {"frame_to_command": to_command.summary(), "exposure_to_edge": to_edge.summary()}
    report.latency_s = {name: spread for name, spread in spreads.items() if spread}
    for outcome, count in outcomes.items():
        if outcome not in ("done", "no change", "sent"):
            report.warnings.append(f"{count} of the actions were {outcome}. See the table actions.")


def _check_losses(recording: Recording, report: Report) -> None:
    losses: Counter[tuple[str, str]] = Counter()
    for rows in chunks_if_any(recording, "losses"):
        for stream, count, reason in rows[["stream", "count", "reason"]].tolist():
            losses[stream, reason] += count
    for (stream, reason), count in losses.items():
        findings = report.errors if stream in recording.tables else report.warnings
        findings.append(f"{count} lost from {stream}: {reason}.")
