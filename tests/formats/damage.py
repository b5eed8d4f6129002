"""Small files of each binary kind, and all that Tody reads from one, to compare after damage."""

import gzip
from contextlib import closing

import numpy as np

from tests.analysis.commands import run
from tody.formats.calibrations.files import read_calibration
from tody.formats.calibrations.flydra_xml import calibration_to_xml
from tody.formats.gzip_file import GzipInputFile
from tody.formats.tracks.braid import BraidFile
from tody.formats.tracks.flydra import FlydraFile


def make_files(data, folder):
    tracks = data / "flydra/sample_datafile.kalmanized-0.7.24.h5"
    options = "--detections", data / "flydra/sample_datafile-v0.4.28.2d.h5", "--frames", "5000-5030"
    for name in ("tracks.h5", "tracks.braidz"):
        run("convert", tracks, folder / name, *options)
    water = data / "calibration/sample_calibration_water.xml"
    run("convert", water, folder / "calibration.h5")
    content = water.read_bytes()
    (folder / "joined.gz").write_bytes(gzip.compress(content, mtime=0) * 2)


def read_everything(path):
    """The content, and the damage that was named."""
    if path.suffix == ".gz":
        with closing(GzipInputFile(path)) as file:
            damage = file.measure()
            return file.read(file.size) if not damage else None, damage
    if path.name == "calibration.h5":
        return calibration_to_xml(read_calibration(path)), None
    with (BraidFile if path.suffix == ".braidz" else FlydraFile)(path) as file:
        tables = [file.tracks(), file.observations(), file.clock_readings()]
        tables += [file.detections()] if file.has_detections else []
        links = b"".join(rows.tobytes() for rows in file.links())
        calibration, images = file.calibration(), map(file.image, file.camera_names)
        content = {
            "tables": [b"".join(rows.tobytes() for rows in table) for table in tables],
            # Flydra's layout has no place for a checksum on these.
            "links": links if path.suffix == ".braidz" else None,
            "facts": repr([file.cameras, file.frame_rate_hz, file.dynamic_model, *file.text_log()]),
            "calibration": calibration and calibration_to_xml(calibration),
            "images": [image is not None and np.asarray(image).tobytes() for image in images],
        }
        return content, file.damage
