"""Damages movie files as disks and copies do, and judges what reading them gives."""

import struct
import warnings
from pathlib import Path
from random import Random
from typing import NamedTuple

import cv2
import numpy as np

from tests.formats.footage import foreign_video, noise, write
from tody.analysis.converting import flytrax_files, movie_files
from tody.errors import TodyError
from tody.formats.movies.files import open_movie
from tody.formats.movies.image_folder import IMAGE_SUFFIXES
from tody.formats.pixels import to_rgb

_FRAMES_TO_READ = 14
_EXTREMES = [0, 1, 255, 2**15, 2**16 - 1, 30_000, 10**6, 5 * 10**7, 2**31 - 1, 2**31, 2**63, -1]


class Specimen(NamedTuple):
    name: str
    content: bytes
    checked: bool = False
    """Whether checksums cover its pixels, so that no change to them may pass unnoticed."""


def made_specimens(folder: Path) -> list[Specimen]:
    """Small files of every format: Tody's own, other encoders', and some built byte by byte."""
    images, colour = noise(6, width=12, height=8), noise(3, "RGB8", 12, 8)
    paths = [write(folder / f"a.{end}", images) for end in ("fmf", "fmf.gz", "ufmf", "mkv", "mp4")]
    paths += [
        write(folder / "v1.fmf", images, fmf_version=1),
        write(folder / "h264.mkv", images, codec="h264"),
        write(folder / "rgb.ufmf", colour, None, "RGB8"),
        write(folder / "yuv.mkv", noise(3, "YUV422", 12, 8), None, "YUV422"),
        foreign_video(folder / "reordered.mp4", "libx264", frames=14),
        foreign_video(folder / "mpeg4.avi", "mpeg4", frames=14),
        foreign_video(folder / "mjpeg.mov", "mjpeg", None, "yuvj420p", frames=3),
        foreign_video(folder / "a.ts", "libx264", frames=14),
        foreign_video(folder / "a.webm", "libvpx", frames=4),
    ]
    checked = ("a.fmf.gz", "a.mkv", "yuv.mkv")
    specimens = [Specimen(path.name, path.read_bytes(), path.name in checked) for path in paths]
    patch = np.array([0, 0, 1, 2, 2], "<u4").tobytes() + bytes(range(16))
    version_1 = np.array([1, 2, 0, 0, 12, 8], "<u4").tobytes() + bytes(96) + patch * 3
    sizes = np.array([2, 2], "<u2").tobytes()
    version_3 = paths[2].read_bytes()
    version_2 = b"ufmf\2" + bytes(7) + version_3[16:]
    fixed_patches = b"\1" + bytes(8) + b"\1\0\0\0" + sizes + bytes(12)
    version_4 = b"ufmf\4" + bytes(11) + sizes + b"\1\5RGB24" + fixed_patches * 3
    for version, content in ((1, version_1), (2, version_2), (4, version_4)):
        specimens.append(Specimen(f"v{version}.ufmf", content))
    records = np.arange(21.0).tobytes()
    specimens.append(Specimen("a.trx", struct.pack("<3i", 2, 8, 12) + bytes(96) + records))
    for end in (".png", ".tif", ".jpg", ".bmp", ".ppm", ".webp"):
        content = cv2.imencode(end, colour[0])[1].tobytes()
        specimens.append(Specimen(f"a{end}", content, checked=end == ".png"))
    return specimens


def mangle(content: bytes, random: Random) -> bytes:
    """Cut it, or change it in a few places: mostly near the ends, where counts and sizes are."""
    if random.random() < 0.15:
        return content[: random.randrange(len(content))]
    mangled = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 4])):
        reach = min(len(mangled), random.choice([48, 700, len(mangled)]))
        at = random.randrange(reach) if random.random() < 0.7 else -random.randrange(reach) - 1
        at %= len(mangled)
        match random.randrange(7):
            case 0 | 1:
                mangled[at] ^= 1 << random.randrange(8)
            case 2 | 3 | 4:
                size, order = random.choice([2, 4, 8]), random.choice(["little", "big"])
                mangled[at : at + size] = (random.choice(_EXTREMES) % 256**size).to_bytes(
                    size, order
                )
            case 5:
                size = min(random.choice([16, 512, 4096]), len(mangled) - at)
                mangled[at : at + size] = bytes(size)
            case 6:
                mangled[at : at + 1] = random.randbytes(random.choice([0, 2, 9]))
    return bytes(mangled)


def _read(folder: Path, name: str, content: bytes):
    path = folder / name
    if name.endswith(IMAGE_SUFFIXES):
        (path := folder / name.replace(".", "_")).mkdir(exist_ok=True)
    (path / name if path.is_dir() else path).write_bytes(content)
    if name.endswith(".trx"):
        return [], flytrax_files.describe(path)["damage"]
    movie_files.describe(path)
    with open_movie(path) as movie:
        frames = [movie[index] for index in range(min(len(movie), _FRAMES_TO_READ))]
        for image, _ in frames:
            assert to_rgb(image, movie.pixel_format).shape == (movie.height, movie.width, 3)
        for image, _ in movie.sample(2, gray=True):
            assert image.shape == (movie.height, movie.width)
        return [
            (image.tobytes(), struct.pack("d", time_s)) for image, time_s in frames
        ], movie.damage


class Judge:
    def __init__(self, specimen: Specimen, folder: Path):
        self.specimen, self._folder = specimen, folder
        self._truth = _read(folder, specimen.name, specimen.content)[0]

    def outcome(self, content: bytes) -> str:
        """Anything but `refused`, `warned`, `right` or, without checksums, `changed` raises."""
        try:
            with warnings.catch_warnings(action="error"):
                frames, damage = _read(self._folder, self.specimen.name, content)
        except TodyError as error:
            assert str(self._folder) in str(error), error
            return "refused"
        if damage:
            return "warned"
        if frames == self._truth[: len(frames)]:
            return "right"
        assert not self.specimen.checked, "a change passed the checksums"
        return "changed"
