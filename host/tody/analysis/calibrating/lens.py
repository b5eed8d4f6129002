"""`tody calibrate lens`: from a movie to the lens files and a picture."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from tody.analysis.converting.conversion import drafted
from tody.calibration.checkerboard import BoardView, find_board
from tody.calibration.lens import LensFit, fit_lens
from tody.errors import TodyError
from tody.formats.calibrations.files import write_calibration
from tody.formats.movies.files import Movie, open_movie
from tody.formats.pixels import Image, to_gray
from tody.geometry import Calibration, CameraModel, Floats

SUFFIXES = (".rad", ".xml", ".png")
# A view whose corners have all but stayed put, in pixels, adds nothing.
_LEAST_MOVE_PX = 2
_PICTURE_PX = 900


class LensResult(NamedTuple):
    camera: CameraModel
    fit: LensFit
    views: list[BoardView]
    images: int
    files: list[Path]


def calibrate_lens(
    source: Path,
    out: Path,
    *,
    name: str | None,
    images: int,
    force: bool,
    report_progress: Callable[[float, float | None], None],
) -> LensResult:
    if out.is_dir() or out.suffix.lower() not in (".rad", ".xml", ".json", ""):
        raise TodyError(f"Cannot write a lens named {out}. End it in .rad, .xml or .json.")
    if out.parent.resolve() == source.resolve():
        raise TodyError(f"The picture would join the images in {source}. Write to another folder.")
    files = [out] * bool(out.suffix)
    files += [out.parent / (out.stem + each) for each in SUFFIXES if each != out.suffix.lower()]
    with ExitStack() as stack:
        drafts = [stack.enter_context(drafted(f, force=force, sources=[source])) for f in files]
        movie = stack.enter_context(open_movie(source))
        searched = min(images, len(movie))
        views: list[BoardView] = []
        shown: tuple[float, Image, BoardView] | None = None
        for done, image in enumerate(_spread_over(movie, searched), 1):
            if (view := find_board(image)) and _is_new(view, views):
                views.append(view)
                span = float(np.ptp(view.pixels, axis=0).prod())
                if shown is None or span > shown[0]:
                    shown = span, image, view
            report_progress(done, searched)
        fit = fit_lens(views, movie.width, movie.height)
        assert shown
        matrix = fit.lens.intrinsics @ np.eye(3, 4)
        camera = CameraModel(name or out.stem, movie.width, movie.height, matrix, fit.lens)
        for draft in drafts:
            if draft.suffix == ".png":
                _picture(camera, fit, views, *shown[1:]).savefig(draft)
            else:
                write_calibration(draft, Calibration([camera]))
        if movie.damage:
            fit.warnings.append(f"{source} is damaged: {movie.damage}.")
    return LensResult(camera, fit, views, searched, files)


def _spread_over(movie: Movie, count: int) -> Iterator[Image]:
    for index in np.linspace(0, len(movie) - 1, count).round().astype(int).tolist():
        yield to_gray(movie[index].image, movie.pixel_format)


def _is_new(view: BoardView, views: Sequence[BoardView]) -> bool:
    moves = (np.median(KDTree(old.pixels).query(view.pixels)[0]) for old in views)
    return all(move > _LEAST_MOVE_PX for move in moves)


def _picture(
    camera: CameraModel, fit: LensFit, views: Sequence[BoardView], image: Image, view: BoardView
) -> Figure:
    """One view before and after. The lines join the ends of each row, so that bends show."""
    width, height = camera.width, camera.height
    grid = np.mgrid[0 : width - 1 : 30j, 0 : height - 1 : 30j].reshape(2, -1).T
    ideal = np.clip(
        camera.lens.undistort(grid), [-width / 2, -height / 2], [1.5 * width, 1.5 * height]
    )
    (left, top), (right, bottom) = np.nanmin(ideal, axis=0), np.nanmax(ideal, axis=0)
    columns = np.linspace(left, right, _PICTURE_PX)
    rows = np.linspace(top, bottom, max(2, round(_PICTURE_PX * height / width)))
    raw = np.nan_to_num(camera.lens.distort(np.dstack(np.meshgrid(columns, rows))), nan=-9)
    straightened = cv2.remap(
        image.astype(np.float32), raw.astype(np.float32), None, cv2.INTER_LINEAR, borderValue=np.nan
    )

    wide = width > 2 * height
    size = (10, 20 * height / width + 1.6) if wide else (14, min(7 * height / width, 14) + 1.1)
    figure = Figure(size, layout="constrained")
    before, after = figure.subplots(*((2, 1) if wide else (1, 2)))
    black, white = np.percentile(image, [0.5, 99.5])
    style = {"cmap": "gray", "vmin": black, "vmax": white}
    before.imshow(image, **style)
    after.imshow(straightened, extent=(left, right, bottom, top), **style)
    every = np.concatenate([each.pixels for each in views])
    before.plot(*every.T, ".", color="deepskyblue", markersize=2, label="corners of all views")
    for axes, pixels in ((before, view.pixels), (after, camera.lens.undistort(view.pixels))):
        axes.plot(*_chords(view, pixels).T, color="orange", linewidth=0.8, label="straight lines")
        axes.plot(*pixels.T, ".", color="red", markersize=4, label="corners of this view")
    before.set_title(f"Before: rows bend by {fit.bend_before_px:.2f} px")
    after.set_title(f"After: {fit.bend_after_px:.2f} px")
    figure.suptitle(camera.name, parse_math=False)
    figure.legend(*before.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _chords(view: BoardView, pixels: Floats) -> Floats:
    """The two ends of each row and column, with NaN between one line and the next."""
    ends = []
    for axis in (0, 1):
        for line in np.unique(view.squares[:, axis]):
            on_line = view.squares[:, axis] == line
            along = view.squares[on_line, 1 - axis]
            ends += [*pixels[on_line][[along.argmin(), along.argmax()]], (np.nan, np.nan)]
    return np.array(ends)
