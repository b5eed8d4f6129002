"""The example unit's commands, run as systemd runs them: no terminal, and ended by a signal."""

import configparser
import shlex
import signal
import subprocess
import sys

import pytest

from tests.rig.bench import LASER_ALWAYS_ON
from tests.sample_data import ROOT
from tests.waiting import wait_until
from tody.analysis.checks.recording import check


def command_of(key):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(ROOT / "docs/examples/tody@.service")
    line = unit["Service"][key].removeprefix("-").replace("%i", "night1")
    return shlex.split(line.replace("/opt/tody/bin/tody", f"{shlex.quote(sys.executable)} -m tody"))


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_however_the_service_ends_its_recording_is_sealed(bench, number, status):
    (bench.folder / "rig.toml").write_text(bench.rig_text(LASER_ALWAYS_ON, heartbeat_timeout_s=2))
    detached = {"cwd": bench.folder, "stdin": subprocess.DEVNULL, "start_new_session": True}
    with subprocess.Popen(command_of("ExecStart"), **detached) as service:
        try:
            bench.wait_for_pulses(60)
        finally:
            service.send_signal(number)
    assert service.returncode == status
    subprocess.run(command_of("ExecStopPost"), check=True, **detached)
    report = check(bench.folder / "night1/rec")
    assert (report.sealed, report.errors) == (True, [])
    wait_until(lambda: [edge.value for edge in bench.true_edges("out2")] == [1, 0])
