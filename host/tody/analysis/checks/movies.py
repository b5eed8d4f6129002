"""Holds one camera's movie files against what the recording says was put into them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from tody.analysis.checks.report import PulseSet, Report
from tody.errors import TodyError
from tody.formats.movies.files import open_movie
from tody.recording.reader import Recording, movie_elsewhere
from tody.recording.seal import Progress
from tody.recording.stored_frames import frame_fault


def check_movie(name: str, progress: Progress | None, recording: Recording, report: Report) -> None:
    table = f"cameras/{name}/stored"
    if table not in recording.tables:
        return
    total, done = recording.description["rows"][table], 0
    columns = ["pulse", "movie_part", "movie_frame", "unix_s", "crc32"]
    stored = (row for rows in recording.chunks(table) for row in rows[columns].tolist())
    for part, rows in groupby(stored, key=lambda row: row[1]):
        try:
            for _ in _check_part(name, part, rows, recording, report):
                done += 1
                if progress:
                    progress(done, total)
        except TodyError as error:
            report.errors.append(f"Camera {name}: {error}")


def _check_part(
    name: str,
    part: int,
    stored: Iterator[tuple[int, int, int, float, int]],
    recording: Recording,
    report: Report,
) -> Iterator[None]:
    """Yields after each frame."""
    path = recording.movie_path(name, part=part)
    if place := movie_elsewhere(recording, name, part):
        report.warnings.append(f"{path.name} is {place}. Copy it here to have it checked.")
        return
    # After a crash, the movie and the journal stop at different moments. The ledger then lists
    # only the frames that the file held when the recording was sealed.
    crashed = recording.description["recovered"]
    found = recording.description["cameras"][name]["movie"].get("frames_found", {}).get(path.name)
    if found == 0:
        return
    faults: dict[str, PulseSet] = defaultdict(PulseSet)
    listed = 0
    with open_movie(path) as movie:
        for pulse, _, movie_frame, unix_s, crc in stored:
            if found is not None and movie_frame >= found:
                break
            listed = movie_frame + 1
            if fault := frame_fault(movie, movie_frame, unix_s, crc):
                faults[fault].add(np.array([pulse]))
            yield
        if (extra := len(movie) - listed) > 0:
            findings = report.warnings if crashed or found is not None else report.errors
            findings.append(f"{path.name} ends with {extra} frames that the ledger does not list.")
    for fault, pulses in faults.items():
        report.errors.append(f"{path.name} {fault} {pulses}. Restore it from a copy.")
