"""`tody check` for Flydra and Braid files."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from tody.analysis.checks.report import CameraReport, PulseSet, Report, Spread
from tody.analysis.checks.spread import spreads_of
from tody.analysis.experiments import open_experiment
from tody.errors import TodyError
from tody.formats.sorting import by_object_and_frame
from tody.formats.tracks.experiment import Experiment
from tody.formats.tracks.frame_times import fit_frame_clock, times_of_frames

_TIMES = {"capture": "time_s", "arrival": "received_unix_s"}


def check_legacy_file(path: Path) -> Report:
    with open_experiment(path) as experiment:
        report = Report(sealed=not path.is_dir(), ending=experiment.format)
        for step in (_check_detections, _check_tracks, _read_the_rest):
            try:
                step(experiment, report)
            except TodyError as error:
                report.errors.append(str(error))
        report.errors = list(dict.fromkeys(report.errors + experiment.damage))
        if rate_hz := _rate_hz(experiment):
            report.duration_s = report.pulses / rate_hz
        return report


def _rate_hz(experiment: Experiment) -> float | None:
    try:
        return experiment.frame_rate_hz
    except TodyError:  # The steps report what cannot be read.
        return None


def _check_detections(experiment: Experiment, report: Report) -> None:
    if not experiment.has_detections:
        return
    names, period_s = experiment.camera_names, 1 / (_rate_hz(experiment) or np.nan)
    clock = fit_frame_clock(experiment.clock_readings())
    spreads = {name: Spread() for name in _TIMES}
    faults: dict[str, PulseSet] = defaultdict(PulseSet)
    recorded, clock_gap = np.zeros(len(names), int), Spread()
    last_time_s = -np.inf
    for rows in experiment.detections():
        new_image = np.r_[True, (np.diff(rows["frame"]) != 0) | (np.diff(rows["camera"]) != 0)]
        recorded += np.bincount(rows["camera"][new_image], minlength=len(names))
        twice = ~new_image[1:] & (np.diff(rows["index"]) == 0) & np.isfinite(rows["x_px"][1:])
        faults["that one camera has twice"].add(np.unique(rows["frame"][1:][twice]))
        for name, column in _TIMES.items():
            frames, spread_s = spreads_of(rows, column)
            spreads[name].add(spread_s)
            if name == "capture":
                apart = "whose cameras' timestamps are over half a period apart"
                faults[apart].add(frames[spread_s > period_s / 2])
        frames, time_s = times_of_frames(rows)
        frames, time_s = frames[np.isfinite(time_s)], time_s[np.isfinite(time_s)]
        back = np.diff(time_s, prepend=last_time_s) < -np.nan_to_num(period_s)
        faults["at which time steps back"].add(frames[back])
        last_time_s = time_s[-1] if len(time_s) else last_time_s
        if clock:
            clock_gap.add(abs(time_s - clock(frames)))

    first, last = experiment.frame_span or (0, -1)
    report.pulses = last + 1 - first
    for name, count in zip(names, recorded.tolist(), strict=True):
        report.cameras[name] = CameraReport(count, report.pulses - count)
        if count < report.pulses:
            report.warnings.append(
                f"Camera {name} has no row in {report.pulses - count} of {report.pulses} frames: "
                "they were dropped, or empty frames were not saved."
            )
    report.timestamp_spread_s = {n: each.summary() for n, each in spreads.items() if each.summary()}
    report.errors += [
        f"There are {frames} {fault}. Leave them out, and check the cameras' synchronisation."
        for fault, frames in faults.items()
        if frames
    ]
    if (late_s := spreads["arrival"].summary().get("median", 0)) > period_s:
        report.warnings.append(
            f"The cameras' frames usually arrive {late_s * 1e3:.1f} ms apart, which is over a "
            "period. One camera may be a frame out, or its computer's clock wrong."
        )
    if (gap_s := clock_gap.summary().get("median", 0)) > period_s / 2:
        report.warnings.append(
            f"The trigger device's clock and the 2D rows differ by {gap_s * 1e3:.1f} ms. Tody uses "
            "the 2D rows; for a 3D file without them, give this one as --detections."
        )


def _check_tracks(experiment: Experiment, report: Report) -> None:
    obj_ids, count, repeated = np.empty(0, np.int64), 0, 0
    first = last = None
    for rows in experiment.tracks():
        obj_ids, count = np.union1d(obj_ids, rows["obj_id"]), count + len(rows)
        repeated += len(rows) - len(np.unique(by_object_and_frame(rows)))
        first, last = int(rows["frame"][0]) if first is None else first, int(rows["frame"][-1])
    if experiment.has_tracks:
        report.tracks = {"objects": len(obj_ids), "rows": count}
    if first is not None and last is not None and not report.pulses:
        report.pulses = last + 1 - first
    if repeated:
        report.warnings.append(f"{repeated} of the 3D rows repeat a frame of their object.")


def _read_the_rest(experiment: Experiment, report: Report) -> None:
    experiment.calibration()
    images = map(experiment.image, experiment.camera_names)
    for table in (experiment.text_log(), experiment.observations(), experiment.links(), images):
        for _ in table:
            pass
