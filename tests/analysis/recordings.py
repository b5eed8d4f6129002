"""A recording of a simulated flight, written row by row, so that all of it is known."""

import numpy as np

from tests.analysis.flight import START_S, Flight
from tody.formats.calibrations.flydra_xml import calibration_to_xml
from tody.formats.movies.files import create_movie
from tody.recording import schema
from tody.recording.recorder import Recorder
from tody.recording.seal import seal
from tody.simulation.scene3d import camera_ring

PULSES, PERIOD_TICKS, ORIGIN_TICKS, TICK_HZ = 120, 10_000, 500_000, 1_000_000
HOST_NS_A_TICK = 1004  # The board is 0.4% slow.
UNCERTAIN_PULSE, MISSING_PULSE = 40, 50
FORMULA = '=HYPERLINK("http://localhost", "é")'
FLIGHT = Flight(PULSES, animals=1, calibration=camera_ring(3, 160, 120))


def ticks_of(pulses):
    return ORIGIN_TICKS + PERIOD_TICKS * np.asarray(pulses)


def unix_s_of(pulses):
    return START_S + ticks_of(pulses) * HOST_NS_A_TICK / 1e9


def record(folder, in_3d):
    """Camera cam2 doubts one pulse and misses another. Only cam1 has a movie, from pulse 10 on."""
    names, pulses = FLIGHT.calibration.names, np.arange(PULSES)
    camera = {"width": 160, "height": 120, "triggered": True, "software_trigger": False}
    movie = {"format": "fmf", "region": [0, 0, 160, 120], "every_nth": 1, "first_pulse": 10}
    recorder = Recorder(
        folder,
        {
            "started": "2020-09-13T14:26:40+02:00",
            "unix_minus_host_ns": int(START_S) * 10**9,
            "tick_hz": TICK_HZ,
            "origin_ticks": ORIGIN_TICKS,
            "board": {"board": "virtual", "analog_max": 1023},
            "trigger": {
                "start_ticks": ORIGIN_TICKS,
                "period_ticks": [PERIOD_TICKS, 1],
                "pulses": PULSES,
            },
            "cameras": {n: {**camera, "movie": movie if n == "cam1" else None} for n in names},
            "objects": {"fly": {"camera": "cam1", "unit": "mm"}},
            "outputs": {"laser": {"channel": 2}},
            "analog": {"channels": [3], "rate_hz": 1000, "offsets_ticks": [50]},
            "ending": "complete",
        },
    )

    def add(table, dtype, count, **columns):
        rows = np.zeros(count, dtype)
        for name, values in columns.items():
            rows[name] = values
        recorder.table(table, rows.dtype).add(rows)

    def add_frames(table, dtype, of_pulses, certain=1, **columns):
        shared = {"pulse": of_pulses, "device_ticks": ticks_of(of_pulses), "certain": certain}
        add(table, dtype, len(of_pulses), **shared, **columns)

    asked = np.arange(0, ticks_of(PULSES + 20), 20_000)
    brackets = {
        "sent_host_ns": asked * HOST_NS_A_TICK - 9000,
        "received_host_ns": asked * HOST_NS_A_TICK + 9000,
    }
    add("clock_queries", schema.CLOCK_QUERIES, len(asked), device_ticks=asked, **brackets)
    scans = np.arange(1000)
    add(
        "analog",
        schema.analog_columns([3]),
        1000,
        scan=scans,
        device_ticks=ORIGIN_TICKS + 1000 * scans,
        ch3=100 + 800 * (scans == 617),
    )
    add(
        "output_edges",
        schema.OUTPUT_EDGES,
        2,
        device_ticks=ticks_of([20, 30]),
        channel=2,
        level=[1, 0],
    )
    add("trigger_reports", schema.TRIGGER_REPORTS, 0)
    recorder.log("warning", FORMULA)

    sightings = FLIGHT.detections(noise_px=0.05)[..., 0]
    for number, (name, seen) in enumerate(zip(names, sightings, strict=True)):
        own = pulses[pulses != MISSING_PULSE] if name == "cam2" else pulses
        certain = (own != UNCERTAIN_PULSE) | (name != "cam2")
        arrival_ns = ticks_of(own) * HOST_NS_A_TICK + 2_000_000 + number * 500_000
        add_frames(
            f"cameras/{name}/frames", schema.FRAMES, own, certain, arrival_host_ns=arrival_ns
        )
        found, seen = own > 1, seen[own[own > 1]]
        shape = {"orientation_rad": np.arctan(seen["slope"]), "eccentricity": np.sqrt(0.75)}
        add_frames(
            f"cameras/{name}/detections",
            schema.DETECTIONS,
            own[found],
            certain[found],
            x_px=seen["x"],
            y_px=seen["y"],
            **shape,
        )
    x_px, y_px = sightings["x"][0], sightings["y"][0]
    add_frames(
        "objects/fly",
        schema.OBJECT,
        pulses,
        pulses != UNCERTAIN_PULSE,
        found=1,
        x=x_px / 2,
        y=y_px / 2,
        x_px=x_px,
        y_px=y_px,
    )
    add(
        "cameras/cam1/stored",
        schema.STORED,
        PULSES - 10,
        pulse=pulses[10:],
        movie_frame=pulses[:-10],
    )
    with create_movie(folder / "cam1.fmf", 160, 120, "MONO8") as writer:
        for pulse in pulses[10:]:
            writer.write(np.full((120, 160), 100 + pulse, np.uint8), unix_s_of(pulse))
    recorder.configuration("calibration", calibration_to_xml(FLIGHT.calibration))
    if in_3d:
        recorder.describe(tracking3d={"model": "tody", "cameras": names})
        position = dict(zip("xyz", FLIGHT.points[2:, 0].T, strict=True))
        layout = [*schema.OF_FRAME.items(), ("obj_id", "i8"), *((axis, "f4") for axis in "xyz")]
        add_frames("tracks3d", layout, pulses[2:], obj_id=7, **position)
    recorder.close()
    seal(folder)
    return folder
