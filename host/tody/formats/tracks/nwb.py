"""Writes NWB files of any length: pynwb lays out empty datasets, and h5py fills them."""

import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pynwb
from hdmf.common import DynamicTable, ElementIdentifiers, VectorData
from numpy.typing import NDArray
from pynwb.behavior import CompassDirection, Position, SpatialSeries
from pynwb.image import ImageSeries

from tody.errors import TodyError
from tody.formats.hdf5 import PatientFile
from tody.formats.sorting import Rows

Samples = tuple[NDArray[np.float64], NDArray[Any] | None]
"""Times in seconds, and the values at them."""
_Pieces = Iterator[dict[str, NDArray[Any] | None]]

_CHUNK_BYTES = 1 << 16
_MODULES = {
    "behavior": "Tracked objects.",
    "tody": "The tables of the recording, as Tody has them.",
}
_SPATIAL = {"Position": Position, "CompassDirection": CompassDirection}
_RESERVED_COLUMNS = {"id", "name", "description", "colnames", "columns", "namespace", "object_id"}


class NwbWriter:
    def __init__(
        self, *, name: str, started: datetime, time_zero: datetime, notes: str, settings: str
    ) -> None:
        self._file = pynwb.NWBFile(
            session_description=f"Tody recording {name}",
            identifier=str(uuid.uuid4()),
            session_id=name,
            session_start_time=started,
            timestamps_reference_time=time_zero,
            notes=notes,
            data_collection=settings,
        )
        self._contents: dict[str, _Pieces] = {}
        self._tables = 0

    def add_series(
        self,
        place: str,
        name: str,
        samples: Iterator[Samples],
        unit: str,
        description: str,
        *,
        frame: str = "",
        steps: bool = False,
    ) -> None:
        """`place` is acquisition, stimulus, behavior, Position or CompassDirection.

        A series without samples is left out.
        """
        samples = (piece for piece in samples if len(piece[0]))
        if not (first := next(samples, None)):
            return
        assert first[1] is not None
        common = {"name": name, "unit": unit, "description": description}
        common |= {"timestamps": _growing(first[0]), "data": _growing(first[1])}
        if place in _SPATIAL:
            module = self._module("behavior")
            if place not in module.data_interfaces:
                module.add(_SPATIAL[place](name=place))
            module[place].add_spatial_series(SpatialSeries(reference_frame=frame, **common))
            group = f"processing/behavior/{place}"
        else:
            series = pynwb.TimeSeries(continuity="step" if steps else "continuous", **common)
            if place == "behavior":
                add, group = self._module(place).add, "processing/behavior"
            elif place == "stimulus":
                add, group = self._file.add_stimulus, "stimulus/presentation"
            else:
                add, group = self._file.add_acquisition, place
            add(series)
        self._contents[f"{group}/{name}"] = _of_samples(chain([first], samples))

    def add_movie(
        self, name: str, files: Sequence[str], frame_counts: Sequence[int], times: Iterator[Samples]
    ) -> None:
        self._file.add_acquisition(
            ImageSeries(
                name=name,
                description="The camera's stored frames, at the times of their exposure.",
                unit="n/a",
                format="external",
                external_file=list(files),
                starting_frame=np.cumsum([0, *frame_counts[:-1]]).tolist(),
                timestamps=_growing(np.empty(0)),
            )
        )
        self._contents[f"acquisition/{name}"] = _of_samples(times)

    def add_table(self, path: str, chunks: Iterator[Rows]) -> None:
        """The first chunk gives the columns."""
        first, name = next(chunks), path.replace("/", ".")
        names = {n: n + "_" * (n in _RESERVED_COLUMNS) for n in first.dtype.names or ()}
        columns = [
            VectorData(name=new, description=f"The column {old}.", data=_growing(first[old]))
            for old, new in names.items()
        ]
        numbers = ElementIdentifiers(name="id", data=_growing(np.empty(0, np.int64)))
        about = f"The table {path}. Tody's manual of recordings explains its columns."
        with warnings.catch_warnings():
            # A column may share its name with an attribute of pynwb's class.
            warnings.simplefilter("ignore", UserWarning)
            table = DynamicTable(name=name, description=about, id=numbers, columns=columns)
        self._module("tody").add(table)

        def pieces() -> _Pieces:
            count = 0
            for rows in chain([first], chunks):
                ids = np.arange(count, count := count + len(rows))
                yield {"id": ids, **{new: rows[old] for old, new in names.items()}}

        self._contents[f"processing/tody/{name}"] = pieces()
        self._tables += 1

    def save(self, path: Path, progress: Callable[[float, float | None], None]) -> str:
        with PatientFile(path) as raw:
            with h5py.File(raw, "w") as file, pynwb.NWBHDF5IO(file=file, mode="w") as io:
                io.write(self._file)
            raw.check()
            with h5py.File(raw, "r+") as file:
                for done, (group, pieces) in enumerate(self._contents.items()):
                    progress(done, len(self._contents))
                    for piece in pieces:
                        raw.check()
                        for name, values in piece.items():
                            if values is not None and len(values):
                                _append(file[group][name], values)
        if faults := pynwb.validate(path=str(path)):
            raise TodyError(f"pynwb rejects the file: {faults[0]}. Please report this.")
        return f"{len(self._contents) - self._tables} series, {self._tables} tables"

    def _module(self, name: str) -> Any:
        if name not in self._file.processing:
            self._file.create_processing_module(name, _MODULES[name])
        return self._file.processing[name]


def _of_samples(samples: Iterator[Samples]) -> _Pieces:
    return ({"timestamps": time_s, "data": values} for time_s, values in samples)


def _growing(like: NDArray[Any]) -> Any:
    shape = like.shape[1:]
    empty = np.empty((0, *shape), h5py.string_dtype() if like.dtype.kind == "U" else like.dtype)
    rows = max(1, _CHUNK_BYTES // (empty.itemsize * int(np.prod(shape))))
    return pynwb.H5DataIO(empty, maxshape=(None, *shape), chunks=(rows, *shape), compression="gzip")


def _append(dataset: h5py.Dataset, values: NDArray[Any]) -> None:
    if values.dtype.kind == "U":
        values = values.astype(object)
    dataset.resize(len(dataset) + len(values), axis=0)
    dataset[-len(values) :] = values
