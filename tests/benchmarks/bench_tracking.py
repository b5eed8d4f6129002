"""The accuracy of `tody track` on the public movies, given only the number of animals.

The mouse is compared with Tracktor's published centroids and the flies with SLEAP's labels. For
Axis.avi, five frames are model-labelled. The drawn scenes use a seed that the tests do not; "live"
primes the detector with three frames of the first moment, and "movie" with 32 from all over.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from tests.analysis import published_tracks as published
from tests.sample_data import DATA_FOLDER
from tests.vision.scenes import follow, hard_scenes
from tody.analysis.track2d.batch import track_movies
from tody.analysis.track2d.options import TrackOptions


def track(name, animals):
    with tempfile.TemporaryDirectory() as folder:
        out, start = Path(folder, "out.csv"), time.process_time()
        (result,) = track_movies([DATA_FOLDER / "video" / name], TrackOptions(animals=animals), out)
        print(f"{name}: {result.frames / (time.process_time() - start):.0f} frames a CPU second")
        return published.read_table(out)


def samples():
    errors_px = published.mouse_errors_px(track("mouse_video.mp4", 1), DATA_FOLDER)
    print(f"  within 5 px: {np.mean(errors_px <= 5):.2%} (target 99%)")

    errors_px, errors_deg = published.fly_errors(track("clip.mp4", 2), DATA_FOLDER)
    print(f"  both within 20 px, unswapped: {np.mean(errors_px.max(1) <= 20):.2%} (target 99%)")
    print(f"  median axis error: {np.nanmedian(errors_deg):.1f} degrees (target 4)")

    tracks = published.axis_tracks(track("Axis.avi", 2))
    both = np.isfinite(tracks[published.AXIS_FULL_FRAMES]).all(axis=1)
    print(f"  both markers found while in view: {both.mean():.2%}")
    print(f"  worst distance from a label: {published.axis_errors_px(tracks).max():.1f} px")


def scenes():
    print("drawn scenes, share of positions within 3 px:   movie    live")
    for name, scene in hard_scenes(seed=7).items():
        scores = (follow(scene, len(scene.animals), live=live) for live in (False, True))
        print(f"  {name:44}" + "".join(f"{np.mean(s.errors_px < 3):8.1%}" for s in scores))


if __name__ == "__main__":
    if DATA_FOLDER.is_dir():
        samples()
    else:
        print(f"No sample movies in {DATA_FOLDER}; set TODY_TEST_DATA.")
    scenes()
