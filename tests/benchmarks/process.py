"""What Linux knows of a running process."""

import os
from pathlib import Path
from typing import NamedTuple


class Usage(NamedTuple):
    memory_mb: float
    cpu_s: float
    threads: int
    open_files: int


def usage(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return Usage(
        memory_mb=int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20,
        cpu_s=(int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"),
        threads=int(fields[17]),
        open_files=len(list(Path(f"/proc/{pid}/fd").iterdir())),
    )
