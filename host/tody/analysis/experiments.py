"""Opens any file of 2D detections or 3D tracks, and creates any file of 3D tracks."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from tody.errors import TodyError
from tody.formats.paths import check_input
from tody.formats.tracks.braid_archive import is_braid_folder
from tody.formats.tracks.experiment import Experiment
from tody.formats.tracks.track_writer import Origin, TrackWriter
from tody.recording.folder import is_recording
from tody.recording.schema import DATA_FILE, JOURNAL_FILE

if TYPE_CHECKING:
    from tody.geometry import Calibration

_HDF5_SUFFIXES = (".h5", ".hdf5", ".kh5")
# Each is imported when it is needed, because start-up is most of the time that tracking takes.
_WRITERS = {
    ".csv": ("tody.formats.tracks.track_csv", "TrackCsvWriter"),
    ".h5": ("tody.formats.tracks.flydra_writer", "FlydraWriter"),
    ".braidz": ("tody.formats.tracks.braid_writer", "BraidWriter"),
    ".mat": ("tody.formats.tracks.mat", "TrackMatWriter"),
}
TRACK_SUFFIXES = tuple(_WRITERS)


def is_tody_recording(path: Path) -> bool:
    folder = path.parent if path.name in (DATA_FILE, JOURNAL_FILE) else path
    if not is_recording(folder) or (folder / JOURNAL_FILE).exists():
        return is_recording(folder)
    import h5py

    try:  # A Flydra file may be named data.h5 too.
        with h5py.File(folder / DATA_FILE, "r", locking=False) as file:
            return not any(name in file for name in ("kalman_estimates", "data2d_distorted"))
    except (OSError, KeyError, RuntimeError):
        return True


def is_legacy_file(path: Path) -> bool:
    """Whether it is Flydra's or Braid's, by its name."""
    if path.is_dir():
        return is_braid_folder(path)
    return path.suffix.lower() in (*_HDF5_SUFFIXES, ".braidz") and not is_tody_recording(path)


def open_experiment(path: Path) -> Experiment:
    check_input(path)
    if is_tody_recording(path):
        from tody.analysis.recorded_experiment import RecordedExperiment

        return RecordedExperiment(path)
    if is_braid_folder(path) or path.suffix.lower() in (".braidz", ".braid", ".zip"):
        from tody.formats.tracks.braid import BraidFile

        return BraidFile(path)
    if path.suffix.lower() in _HDF5_SUFFIXES:
        from tody.formats.tracks.flydra import FlydraFile

        return FlydraFile(path)
    if path.suffix.lower() == ".csv":
        from tody.formats.tracks.track_csv import TrackTable

        return TrackTable(path)
    raise TodyError(
        f"{path} holds no detections or 3D tracks that Tody knows. Give a recording, a Flydra "
        ".h5, a .braidz, a .braid folder or a .csv of tracks."
    )


def create_track_writer(
    path: Path,
    source: Experiment,
    *,
    calibration: "Calibration | None",
    frame_rate_hz: float | None,
    dynamic_model: str | None = None,
    notes: Sequence[str] = (),
) -> TrackWriter:
    if path.suffix.lower() not in _WRITERS:
        raise TodyError(f"3D tracks cannot be written as {path.name}. Use {', '.join(_WRITERS)}.")
    module, name = _WRITERS[path.suffix.lower()]
    kind: type[TrackWriter] = getattr(import_module(module), name)
    return kind(path, Origin(source, calibration, frame_rate_hz, dynamic_model, notes))
