"""Holds one camera's frames against its ledger, the pulses and the camera's own clock."""

from collections import defaultdict

import numpy as np

from tody.analysis.checks.report import CameraReport, PulseSet, Report
from tody.recording import schema
from tody.recording.outline import schedule_of
from tody.recording.reader import Recording
from tody.recording.schema import Rows

# A free-running camera may take this long to start.
_FIRST_FRAME_S = 2.0


def check_camera(name: str, recording: Recording, report: Report) -> None:
    facts = recording.description["cameras"][name]
    camera = report.cameras[name] = CameraReport(triggered=bool(facts.get("triggered")))
    missing: dict[str, PulseSet] = defaultdict(PulseSet)
    uncertain, received = PulseSet(), 0
    for rows in recording.chunks(f"cameras/{name}/ledger"):
        camera.recorded += int(rows["recorded"].sum())
        camera.in_movie += int((rows["movie_frame"] != schema.UNKNOWN).sum())
        received += int(rows["received"].sum())
        uncertain.add(rows["pulse"][(rows["received"] == 1) & (rows["certain"] == 0)])
        lost = rows[rows["recorded"] == 0]
        for reason in np.unique(lost["reason"]).tolist():
            missing[reason].add(lost["pulse"][lost["reason"] == reason])
    camera.missing_by_reason = {reason: pulses.count for reason, pulses in missing.items()}
    camera.missing = sum(camera.missing_by_reason.values())
    camera.uncertain = uncertain.count

    for reason, pulses in missing.items():
        findings = report.errors if reason == schema.ROWS_LOST else report.warnings
        findings.append(f"Camera {name} is missing {pulses}: {reason.rstrip('.')}.")
    if uncertain:
        report.errors.append(
            f"Camera {name} has {uncertain} that may belong to another pulse. Leave out the rows "
            "whose `certain` is 0; the ledger gives the reason."
        )
    if camera.triggered and camera.recorded + camera.missing != report.pulses:
        report.errors.append(f"Camera {name}'s ledger does not have one fate for each pulse.")
    frames_were_due = report.pulses if camera.triggered else report.duration_s > _FIRST_FRAME_S
    if frames_were_due and not received and not recording.description["recovered"]:
        report.errors.append(f"Camera {name} gave no frame at all. Check its cable and trigger.")
    if f"cameras/{name}/frames" in recording.tables:
        _check_frames(name, received, recording, report)


def _check_frames(name: str, received: int, recording: Recording, report: Report) -> None:
    """These tests use nothing of the reasoning that gave each frame its pulse."""
    facts = recording.description["cameras"][name]
    schedule = schedule_of(recording.description) if facts["triggered"] else None
    faults: dict[str, PulseSet] = defaultdict(PulseSet)
    count, previous = 0, None
    for rows in recording.chunks(f"cameras/{name}/frames"):
        pulses = rows["pulse"]
        if schedule and not count and len(rows) and pulses[0] > 0 and rows["certain"][0]:
            report.warnings.append(
                f"Camera {name} begins at pulse {pulses[0]}. If its clock cannot be read, frames "
                "that all come a period late look the same. Check it with `tody latency`."
            )
        count += len(rows)
        slack_ns = rows["bound_ns"] + (rows["arrival_bound_ns"] if facts.get("node") else 0)
        early = rows["arrival_host_ns"] < rows["host_ns"] - slack_ns
        faults["that arrived before their exposure"].add(pulses[early])
        linked = rows if previous is None else np.concatenate([previous, rows])
        later = linked["pulse"][1:]
        faults["repeated or out of order"].add(later[np.diff(linked["pulse"]) <= 0])
        if schedule:
            faults["for which no pulse was made"].add(pulses[pulses >= report.pulses])
            mistimed = rows["device_ticks"] != schedule.ticks_of_many(pulses)
            faults["with another time than their pulse"].add(pulses[mistimed])
            if not facts["software_trigger"]:
                faults["that the camera's own clock puts on another pulse"].add(
                    later[_slipped(linked)]
                )
        previous = rows[-1:]
    report.errors += [
        f"Camera {name} has {each} {fault}." for fault, each in faults.items() if each
    ]
    if count != received:
        report.errors.append(f"Camera {name} has {count} frames, and its ledger has {received}.")


def _slipped(rows: Rows) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    """Only neighbours are compared, because a camera's clock may restart during a gap.

    A slip is a whole number of periods. Any other step is a fault of that clock.
    """
    usable = (rows["camera_timestamp_ns"] > 0) & (rows["certain"] == 1)
    period_ns = np.diff(rows["host_ns"])
    step_ns = np.diff(rows["camera_timestamp_ns"])
    comparable = usable[1:] & usable[:-1] & (np.diff(rows["pulse"]) == 1) & (step_ns > 0)
    periods = step_ns / period_ns.clip(min=1)
    return np.asarray(comparable & (periods > 1.5) & (abs(periods - periods.round()) < 0.02))
