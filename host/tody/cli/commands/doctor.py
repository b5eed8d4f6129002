"""`tody doctor`: what stands between this computer and its board and cameras."""

from typing import TYPE_CHECKING, Annotated

import typer

from tody.cli.printing import JsonFlag, print_json

if TYPE_CHECKING:
    from tody.cameras.backends import BackendReport
    from tody.device.doctor import PortReport
    from tody.device.usb_checks import Finding

commands = typer.Typer()


def _camera_findings(backends: list["BackendReport"]) -> list["Finding"]:
    from tody.device.usb_checks import Finding

    findings = []
    for backend, cameras, problem in backends:
        subject = f"{backend} cameras"
        listing = "; ".join(f"{camera.model}, serial {camera.serial}" for camera in cameras)
        if problem:
            findings.append(Finding("unchecked", "cameras", subject, problem))
        else:
            findings.append(Finding("ok", "cameras", subject, f"Found {listing or 'no camera'}."))
    return findings


def _port_facts(report: "PortReport") -> dict[str, object]:
    port = report.port
    return {
        "port": port.path,
        "usb": port.kind and port.kind.description,
        "serial_number": port.serial_number,
        "board": report.info and report.info._asdict(),
        "link": report.times and report.times._asdict(),
    }


@commands.command()
def doctor(
    port: Annotated[str | None, typer.Option(help="Examine only this serial port.")] = None,
    cameras: Annotated[bool, typer.Option(help="Look for cameras, on the network too.")] = True,
    udev_rule: Annotated[bool, typer.Option("--udev-rule", help="Print the udev rule.")] = False,
    json: JsonFlag = False,
) -> None:
    """Diagnose the boards, their USB links and the cameras. Resets boards that are not in use."""
    from tody.cameras.backends import list_cameras
    from tody.device import usb_checks
    from tody.device.doctor import examine

    if udev_rule:
        print(usb_checks.udev_rule(), end="")
        return
    findings, reports = examine(port)
    backends = list_cameras() if cameras else []
    findings += [finding for report in reports for finding in report.findings]
    findings += _camera_findings(backends)
    healthy = all(finding.verdict != "problem" for finding in findings)
    if json:
        found = [{"backend": b.backend, **c._asdict()} for b in backends for c in b.cameras]
        print_json(
            {
                "ok": healthy,
                "findings": [finding._asdict() for finding in findings],
                "ports": [_port_facts(report) for report in reports],
                "cameras": found,
            }
        )
    else:
        titles = {report.port.path: str(report.port) for report in reports}
        for subject in dict.fromkeys(finding.subject for finding in findings):
            print(titles.get(subject, subject))
            for finding in findings:
                if finding.subject == subject:
                    print(f"  {finding.verdict:<10}{finding.message}")
    raise typer.Exit(0 if healthy else 1)
