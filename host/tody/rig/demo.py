"""The rig of `tody demo`: the starter rig, filming its own scene or playing a movie."""

from importlib.resources import files
from pathlib import Path
from typing import Any

import tomlkit

from tody.rig.config import RigConfig, parse_rig

# A ceramic resonator's error, so that the demo shows the clock model at work.
BOARD_SIMULATION = {"rate_error_ppm": 1500.0, "drift_ppm": 20.0}


def starter_text() -> str:
    return files("tody.rig").joinpath("starter.toml").read_text(encoding="utf-8")


def demo_config(video: Path | None) -> RigConfig:
    document: Any = tomlkit.parse(starter_text())
    camera = document["cameras"]["top"]
    camera["movie"]["format"] = "fmf"
    if video:
        from tody.formats.movies.files import open_movie

        with open_movie(video) as movie:
            rate_hz, width, height = movie.frame_rate_hz, movie.width, movie.height
            deep = movie.pixel_format == "MONO16"
        camera["backend"] = "movie"
        camera["path"] = str(video.absolute())
        camera["pixel_format"] = "MONO16" if deep else "MONO8"
        if rate_hz and 1 <= rate_hz <= 200:
            document["trigger"]["rate_hz"] = round(rate_hz, 3)
        document["zones"]["centre"]["circle"].update(
            x=width // 2, y=height // 2, radius=max(1, min(width, height) // 5)
        )
    return parse_rig(tomlkit.dumps(document), Path.cwd())
