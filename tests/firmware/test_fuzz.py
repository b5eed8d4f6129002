"""A short, seeded run of the fuzzer. `make fuzz` runs it for longer."""

import os
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
SABOTEUR = Path(__file__).with_name("saboteur.c")
FAULTS = {
    "always armed": "outputs stay safe while disarmed",
    "no failsafe": "outputs are safe within the heartbeat timeout",
    "no on-time limit": "no output outlasts its longest on-time",
    "trusted length": "global-buffer-overflow",
}


def build(folder, *settings):
    command = ["make", "-f", "firmware/fuzz/fuzz.mk", f"FUZZ_DIR={folder}", *settings]
    subprocess.run([*command, folder / "fuzzer"], cwd=ROOT, check=True)


def fuzz(folder, runs, fault=""):
    command = ["./fuzzer", "-seed=1", f"-runs={runs}", "-max_len=1024", "-len_control=0"]
    # The fuzzer would count the peak memory of the process that started it as its own.
    command.append("-rss_limit_mb=0")
    environment = os.environ | {"FAULT": fault}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_core_survives_and_planted_faults_do_not(tmp_path):
    build(tmp_path)
    result = fuzz(tmp_path, 10_000)
    assert result.returncode == 0 and "Done 10000 runs" in result.stderr, result.stderr[-4000:]

    (tmp_path / "fuzzer").unlink()
    wraps = [f"-Wl,--wrap={name}" for name in re.findall(r"__wrap_(\w+)", SABOTEUR.read_text())]
    build(tmp_path, f"FUZZ_CC=clang -Ifirmware/fuzz -Ifirmware/core {SABOTEUR} {' '.join(wraps)}")
    for fault, complaint in FAULTS.items():
        told = fuzz(tmp_path, 200_000, fault).stderr
        assert complaint in told, f"{fault}: {told[-4000:]}"
