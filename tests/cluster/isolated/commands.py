"""The manual's example and its commands, as a user runs them."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager

from tests.cluster.network import require_isolation, shell
from tests.sample_data import ROOT
from tests.waiting import wait_until
from tody.analysis.checks.recording import check
from tody.errors import TodyError
from tody.recording.outline import Outline
from tody.recording.reader import Recording

RIG = re.search(r"```toml\n(.*?)```", (ROOT / "docs/several-computers.md").read_text(), re.S)[1]
PATIENT = RIG.replace("[board]", "[board]\nheartbeat_timeout_s = 30").replace(
    "[cluster]", "[cluster]\nwait_s = 200"
)


@contextmanager
def running(folder, *arguments):
    """With no terminal, as a service."""
    command, nothing = [sys.executable, "-m", "tody", *arguments], subprocess.DEVNULL
    with subprocess.Popen(command, cwd=folder, stdin=nothing, start_new_session=True) as process:
        try:
            yield process
        finally:
            process.kill()


def live_frames(folder):
    try:
        with Recording(folder) as recording:
            return len(recording.table("cameras/side/frames"))
    except (TodyError, KeyError):
        return 0


def test_the_manual_s_rig_runs_and_is_completed_after_the_daemon_is_killed(tody, tmp_path):
    require_isolation()
    shell("ip address replace 192.168.10.1/32 dev lo")
    (tmp_path / "rig.toml").write_text(PATIENT)
    (tmp_path / "certificates").mkdir()
    node_command = tody("certificates", "rig.toml", "--force").stdout.splitlines()[1].split()[1:]
    (tmp_path / "certificates/node-east").rename(tmp_path / "node-east")

    with running(tmp_path, *node_command) as node:
        result = tody("run", "rig.toml", "--frames", 40, "--out", "whole", "--no-web")
        assert "Movies of whole are still on the nodes" in result.stderr
        assert check(tmp_path / "whole").cameras["side"].recorded == 40

        with running(tmp_path, "run", "rig.toml", "--out", "crashed", "--no-web"):
            wait_until(lambda: live_frames(tmp_path / "crashed") > 40)
        node.terminate()  # It is still recording, for the daemon that it has lost.
        assert node.wait() == 0
    (journal,) = tmp_path.glob("tody-node/crashed-*/journal-*/journal.tody")
    assert "ending" in Outline(journal).description

    with running(tmp_path, *node_command) as node:
        tody("recover", "crashed")
        assert "tody collect" in str(check(tmp_path / "crashed").errors)
        assert "Completed" in tody("collect", "rig.toml", "crashed").stdout
        node.send_signal(signal.SIGINT)
        assert node.wait() == 0

    report = check(tmp_path / "crashed")
    assert report.ok, report.errors
    assert report.cameras["side"].in_movie == report.pulses > 40
    assert not list((tmp_path / "crashed").glob("journal*"))


def test_a_node_that_cannot_work_ends_at_once_and_says_why(tody, tmp_path):
    require_isolation()
    (tmp_path / "file").touch()
    assert "writable folder" in tody("node", "east", "--folder", "file", status=1).stderr
