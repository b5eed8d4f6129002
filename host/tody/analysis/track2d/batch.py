"""Tracks many movies, several at a time. An output file appears only once it is complete."""

import csv
import multiprocessing
import os
import signal
import tempfile
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from tody.analysis.track2d.movie import TrackJob, TrackResult, track_movie
from tody.analysis.track2d.options import TrackOptions
from tody.errors import TodyError
from tody.formats.movies.files import movie_suffix, open_movie
from tody.formats.paths import check_input
from tody.recording.folder import is_recording

Progress = Callable[[float, float | None], None]
Outcome = TrackResult | TodyError

_shares_done: Any = None
"""In a worker: memory shared with the parent, with one number a job. The last one says stop."""


def track_movies(
    movies: Sequence[Path],
    options: TrackOptions,
    out: Path,
    *,
    overlay: Path | None = None,
    crops: Path | None = None,
    jobs: int = 1,
    force: bool = False,
    progress: Progress = lambda done, total: None,
) -> list[Outcome]:
    """Each output is a file, or a folder that gets one file for each movie.

    In a folder, a movie that fails does not stop the others. One table for all movies is written
    only if none fails.
    """
    is_joined = len(movies) > 1 and out.suffix.lower() == ".csv"
    tables = [out] * len(movies) if is_joined else _targets("--out", out, movies, (".csv",), ".csv")
    overlays = _targets("--overlay", overlay, movies, (".mp4", ".mkv"), ".overlay.mp4")
    crop_files = _targets("--crops", crops, movies, (".fmf", ".fmf.gz"), ".crops.fmf")
    targets = [path for path in (*dict.fromkeys(tables), *overlays, *crop_files) if path]
    _check(movies, targets, force)
    if is_joined:
        for movie in movies:
            open_movie(movie).close()

    with ExitStack() as stack:

        def draft(target: Path) -> Path:
            # On the target's own disk, so that moving it there is one step.
            parent = target.parent if target.parent.is_dir() else target.parent.parent
            try:
                folder = tempfile.TemporaryDirectory(prefix=".tody-track-", dir=parent)
            except OSError as error:
                raise TodyError(
                    f"Cannot write {target}: {error.strerror}. Choose another folder."
                ) from error
            return Path(stack.enter_context(folder), target.name)

        finals = [TrackJob(*job) for job in zip(movies, tables, overlays, crop_files, strict=True)]  # type: ignore[arg-type]
        drafts = [
            TrackJob(
                j.movie, draft(j.table), j.overlay and draft(j.overlay), j.crops and draft(j.crops)
            )
            for j in finals
        ]
        run = _in_turn if min(jobs, len(movies)) == 1 else _side_by_side
        outcomes: dict[int, Outcome] = {}
        for index, outcome in stack.enter_context(closing(run(drafts, options, jobs, progress))):
            outcomes[index] = outcome
            if isinstance(outcome, TodyError):
                if is_joined or len(movies) == 1:
                    raise outcome
            elif not is_joined:
                _publish(drafts[index][1:], finals[index][1:], force)
        if is_joined:
            _publish([_joined(drafts, draft(out))], [out], force)
            for one, final in zip(drafts, finals, strict=True):
                _publish(one[2:], final[2:], force)
    return [outcomes[index] for index in range(len(movies))]


def _targets(
    flag: str, path: Path | None, movies: Sequence[Path], suffixes: Sequence[str], ending: str
) -> Sequence[Path | None]:
    if path is None:
        return [None] * len(movies)
    if not path.parent.is_dir():
        raise TodyError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir() or not (path.suffix or path.exists()):
        names = [Path(os.path.abspath(movie)).name for movie in movies]  # noqa: PTH100
        stems = [name[: len(name) - len(movie_suffix(Path(name)))] for name in names]
        if twice := [stem for stem, count in Counter(map(str.lower, stems)).items() if count > 1]:
            raise TodyError(
                f"Several movies are named {twice[0]}, and so would be their files in {path}. "
                "Track them into different folders, or into one .csv."
            )
        return [path / f"{stem}{ending}" for stem in stems]
    if len(movies) > 1:
        raise TodyError(f"With several movies, {flag} cannot be {path.name}. Name a folder.")
    if movie_suffix(path) not in suffixes:
        raise TodyError(f"{flag} must be a folder or end in {' or '.join(suffixes)}, not {path}.")
    return [path]


def _check(movies: Sequence[Path], targets: Sequence[Path], force: bool) -> None:
    for movie in movies:
        check_input(movie)
        if is_recording(movie):
            raise TodyError(f"{movie} is a recording. Name the movie files that lie in it.")
        if movie.suffix.lower() == ".trx":
            raise TodyError(f"{movie} is a FlyTrax track, not a movie. Use tody convert on it.")
    inputs = {movie.resolve() for movie in movies}
    for target in targets:
        if (target.exists() and not target.is_file()) or target.resolve() in inputs:
            raise TodyError(f"{target} is a folder, a device or an input. Name another file.")
        _refuse_to_replace(target, force)


def _refuse_to_replace(target: Path, force: bool) -> None:
    if os.path.lexists(target) and not force:
        raise TodyError(f"{target} exists already. Choose another name, or add --force.")


def _publish(drafts: Sequence[Path | None], targets: Sequence[Path | None], force: bool) -> None:
    for draft, target in zip(drafts, targets, strict=True):
        if draft and target:
            _refuse_to_replace(target, force)
            target.parent.mkdir(exist_ok=True)
            draft.replace(target)


def _joined(jobs: Sequence[TrackJob], path: Path) -> Path:
    with path.open("x", newline="", encoding="utf-8", errors="replace") as file:
        joined = csv.writer(file, lineterminator="\n")
        for job in jobs:
            name = str(job.movie)
            # A spreadsheet would take these for the start of a formula.
            name = f"./{name}" if name[0] in "=+-@\t\r" else name
            with job.table.open(newline="", encoding="utf-8") as part:
                rows = csv.reader(part)
                header = next(rows)
                if job is jobs[0]:
                    joined.writerow([*header, "movie"])
                joined.writerows([*row, name] for row in rows)
    return path


def _attempt(job: TrackJob, options: TrackOptions, report: Callable[[float], None]) -> Outcome:
    try:
        return track_movie(job, options, report)
    except TodyError as error:
        return error if str(job.movie) in str(error) else TodyError(f"{job.movie}: {error}")


def _in_turn(
    jobs: Sequence[TrackJob], options: TrackOptions, workers: int, progress: Progress
) -> Generator[tuple[int, Outcome], None, None]:
    for index, job in enumerate(jobs):
        yield index, _attempt(job, options, lambda share: progress(index + share, len(jobs)))  # noqa: B023


def _side_by_side(
    jobs: Sequence[TrackJob], options: TrackOptions, workers: int, progress: Progress
) -> Generator[tuple[int, Outcome], None, None]:
    # A forked copy of a process that has used FFmpeg's or OpenCV's threads can hang.
    context = multiprocessing.get_context("spawn")
    shares = context.RawArray("d", len(jobs) + 1)
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, _start_worker, (shares,))
    try:
        waiting = {pool.submit(_work, i, job, options): i for i, job in enumerate(jobs)}
        while waiting:
            for future in wait(waiting, timeout=0.2).done:
                yield waiting.pop(future), future.result()
            progress(sum(shares), len(jobs))
    except BrokenProcessPool:
        raise TodyError("A worker was killed, perhaps for lack of memory. Lower --jobs.") from None
    finally:
        shares[-1] = 1
        pool.shutdown(cancel_futures=True)


def _start_worker(shares: Any) -> None:
    global _shares_done
    _shares_done = shares
    # On Ctrl-C the parent stops its workers, and then removes their drafts.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _work(index: int, job: TrackJob, options: TrackOptions) -> Outcome:
    def report(share: float) -> None:
        _shares_done[index] = share
        if _shares_done[-1]:
            raise TodyError("Stopped.")

    return _attempt(job, options, report)
