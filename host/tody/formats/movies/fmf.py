"""FlyMovieFormat, versions 1 and 3: a header, then a time and the raw pixels of each frame."""

import struct
from bisect import bisect_left
from pathlib import Path

from tody.errors import TodyError
from tody.formats.binary import InputFile, OutputFile
from tody.formats.gzip_file import GzipInputFile, GzipOutputFile
from tody.formats.movies.base import NEVER_CLOSED, Movie, MovieFrame, MovieWriter, checked_layout
from tody.formats.pixels import Image, pixel_layout

_TIME = struct.Struct("<d")
_MAX_CODING_BYTES = 64


class FmfMovie(Movie):
    def __init__(self, path: Path, file: InputFile) -> None:
        self.path = path
        self._file = file
        self._frames = self.width = self.height = 0
        version = self._read_coding()
        self.format = f"FMF v{version}"
        (bits,) = file.unpack("<I") if version == 3 else (8,)
        if file.position == file.size:  # Motmot writes the rest only with the first frame.
            return
        claimed_frames = self._read_sizes(bits)
        self._start = file.position
        gzip_damage = file.measure() if isinstance(file, GzipInputFile) else None
        self._frames, leftover = divmod(file.size - self._start, self._chunk_bytes)
        if 0 < claimed_frames < self._frames:
            self._damage = f"data for {self._frames - claimed_frames} more frames follows the last"
            self._frames = claimed_frames
        elif claimed_frames > self._frames:
            self._damage = f"cut short: it holds {self._frames} of {claimed_frames} frames"
        elif leftover:
            self._damage = f"cut short in the middle of frame {self._frames}"
        elif not claimed_frames and self._frames:
            self._damage = NEVER_CLOSED
        if not claimed_frames and not isinstance(file, GzipInputFile):
            self._drop_zeroed_end()
        self._damage = gzip_damage or self._damage

    def _drop_zeroed_end(self) -> None:
        """After a power cut a file may end in zeros, which would read as black frames at time 0."""
        frames = self._frames
        if frames > 1 and self._read_time_s(0) > 0 and self._read_time_s(frames - 1) == 0:
            first_zeroed = bisect_left(range(frames), True, key=lambda i: self._read_time_s(i) == 0)
            self._frames = first_zeroed - 1  # The zeros begin somewhere in the frame before.
            self._damage = f"never closed, and blank after {self._frames} frames"

    def _read_coding(self) -> int:
        version: int = self._file.unpack("<I")[0]
        if version not in (1, 3):
            raise TodyError("It is not an FMF file of version 1 or 3. Check the file and its name.")
        coding = "MONO8"
        if version == 3:
            (length,) = self._file.unpack("<I")
            if length > _MAX_CODING_BYTES:
                raise TodyError("Its header is damaged: the pixel format is unreadable.")
            coding = self._file.read(length).decode("latin-1")
        self._layout = pixel_layout(coding)
        self.pixel_format = self._layout.name
        return version

    def _read_sizes(self, bits: int) -> int:
        self.height, columns, self._chunk_bytes, claimed_frames = self._file.unpack("<IIQQ")
        # Old colour files count their columns in bytes.
        in_bytes = self.height * columns + _TIME.size == self._chunk_bytes
        self.width = columns * 8 // self._layout.bits_per_pixel if in_bytes else columns
        layout = checked_layout(self.width, self.height, self.pixel_format)
        frame_bytes = layout.frame_bytes(self.width, self.height)
        if bits != layout.bits_per_pixel or frame_bytes + _TIME.size != self._chunk_bytes:
            raise TodyError(
                f"Its header is damaged: {columns}x{self.height} pixels of {layout.name} do not "
                f"fit {bits} bits a pixel and {self._chunk_bytes} bytes a frame."
            )
        self._shape = layout.shape(self.width, self.height)
        return int(claimed_frames)

    def __len__(self) -> int:
        return self._frames

    def _read(self, index: int) -> MovieFrame:
        try:
            time_s = self._read_time_s(index)
            return MovieFrame(self._file.read_array(self._shape, self._layout.dtype), time_s)
        except EOFError:
            raise self._unreadable(index, "the file has shrunk") from None

    def _read_time_s(self, index: int) -> float:
        self._file.position = self._start + index * self._chunk_bytes
        return float(_TIME.unpack(self._file.read(_TIME.size))[0])

    def close(self) -> None:
        self._file.close()


class FmfWriter(MovieWriter):
    def __init__(
        self, path: Path, width: int, height: int, pixel_format: str, *, version: int = 3
    ) -> None:
        super().__init__(path, width, height, pixel_format)
        if version == 3:
            coding = self._layout.name.encode()
            header = struct.pack(
                f"<II{len(coding)}sI", 3, len(coding), coding, self._layout.bits_per_pixel
            )
        elif version != 1:
            raise TodyError(f"There is no FMF version {version}. Use 1 or 3.")
        elif self._layout.name != "MONO8":
            raise TodyError(
                f"FMF v1 holds only MONO8, not {self._layout.name}. "
                "Use version 3, or the pixel format MONO8."
            )
        else:
            header = struct.pack("<I", 1)
        chunk_bytes = _TIME.size + self._layout.frame_bytes(width, height)
        self._header = header + struct.pack("<IIQ", height, width, chunk_bytes)
        self._file = self._create_file()

    def _counted_header(self) -> bytes:
        return self._header + struct.pack("<Q", self.frames_written)

    def _create_file(self) -> OutputFile:
        return OutputFile(self.path, self._counted_header())

    def _write(self, image: Image, time_s: float) -> None:
        self._file.append(_TIME.pack(time_s), image.data)
        self.frames_written += 1

    def _finish(self) -> None:
        self._file.patch(0, self._counted_header())


class GzipFmfWriter(FmfWriter):
    _file: GzipOutputFile

    def _create_file(self) -> OutputFile:
        return GzipOutputFile(self.path, self._counted_header())

    def _write(self, image: Image, time_s: float) -> None:
        self._file.append_packed(_TIME.pack(time_s), image.data)
        self.frames_written += 1

    def _finish(self) -> None:
        self._file.end(self._counted_header())
