"""Prints what `tody check` found."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tody.analysis.checks.report import Report


def print_report(folder: Path, report: "Report") -> None:
    lines = [("recording", f"{folder}, {report.duration_s:.1f} s, {report.ending}")]
    if report.board or not report.pulses:
        lines.append(
            ("board", f"{report.board}, {report.pulses} pulses" if report.board else "none")
        )
    else:
        lines.append(("frames", str(report.pulses)))
    for name, camera in report.cameras.items():
        text = f"{camera.recorded} recorded, {camera.missing} missing, {camera.uncertain} uncertain"
        lines.append((f"camera {name}", text + ("" if camera.triggered else " (free-running)")))
    for name, counts in report.objects.items():
        lines.append((f"object {name}", f"found in {counts['found']} of {counts['frames']} frames"))
    if report.tracks:
        lines.append(("3D tracks", "{objects} objects, {rows} rows".format(**report.tracks)))
    for name, spread in report.timestamp_spread_s.items():
        text = ", ".join(f"{key} {value_s * 1e3:.3f} ms" for key, value_s in spread.items())
        lines.append((f"{name} spread", f"{text} between cameras"))
    if report.analog:
        lines.append(("analog", "{scans} scans, {missing} missing".format(**report.analog)))
    if edges := [f"{n} {kind.replace('_', ' ')}" for kind, n in report.edges.items() if n]:
        lines.append(("pins", ", ".join(edges)))
    for name, spread in report.latency_s.items():
        text = f"median {spread['median'] * 1e3:.2f} ms, p99 {spread['p99'] * 1e3:.2f} ms"
        lines.append((name.replace("_", " "), text))
    if bound_s := report.clock.get("bound_max_s"):
        error_ppm = report.clock.get("rate_error_ppm", 0)
        text = f"host times within {bound_s * 1e6:.0f} us; the board runs {error_ppm:+.0f} ppm off"
        lines.append(("clock", text))
    width = max(len(label) for label, _ in lines)
    for label, text in lines:
        print(f"{label:<{width}}  {text}")
    for warning in report.warnings:
        print(f"warning: {warning}")
    for error in report.errors:
        print(f"ERROR: {error}")
    if report.ok:
        print("OK, with the warnings above." if report.warnings else "OK: nothing is missing.")
