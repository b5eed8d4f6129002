"""The page in a real browser."""

import threading
import tomllib
from contextlib import ExitStack
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.waiting import wait_until
from tests.web.browser import chromium, drag, open_page, screen_point
from tests.web.station import RIG, SIZE, running
from tody import Recording
from tody.formats.movies.files import create_movie
from tody.web import serve

MARKUP = "<img src=x onerror=document.title='run'><b>=1+1"
# The first animal is drawn in orange, and all else in grey or blue.
HAS_A_TRACK = """(canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.some((red, at) => at % 4 == 0 && data[at + 3] == 255 && red - data[at + 2] > 60);
}"""
ARENA = """<stimxml version="1">
<sphere_arena><origin>0 0 0.15</origin><radius>0.5</radius></sphere_arena></stimxml>"""
PLUGIN = """
from tody.control.plugins import Drawing, Parameters, Plugin

class Dots(Plugin):
    class Parameters(Parameters):
        count: int = 1

    def process_frame(self, frame):
        return Drawing(points=[(10 * n, 10) for n in range(self.parameters.count)])
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def visit(browser):
    """Open a page, which must end with a clean console."""
    pages = []

    def open_and_keep(address):
        pages.append(open_page(browser, address))
        return pages[-1]

    yield open_and_keep
    for page in pages:
        page.close()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def field(page, name):
    return page.get_by_label(name, exact=True).locator("visible=true")


def until(page, condition):
    """The browser is driven only while the test is inside one of Playwright's calls."""
    return wait_until(lambda: page.wait_for_timeout(10) or condition())


def live_page(visit, address):
    page = visit(address)
    expect(page.locator("figcaption").first).to_contain_text("frame")
    return page


def test_draw_a_zone_link_an_output_record_and_find_the_edge(station, visit):
    page = live_page(visit, station.address)
    press(page, "Rectangle")
    drag(page, (160, 2), (318, 238), SIZE)
    expect(page.get_by_role("button", name="Link output")).to_be_visible()
    field(page, "Name").fill("right half")
    press(page, "Apply")
    page.get_by_text("right_half").click()
    press(page, "Link output")
    field(page, "When").select_option("is inside")
    field(page, "Then").select_option("hold on")
    press(page, "Add")
    expect(page.get_by_text("mouse is inside right_half → hold laser")).to_be_visible()
    press(page, "Save rig file")
    expect(page.get_by_text("rig.toml is saved")).to_be_visible()

    press(page, "Run")
    field(page, "Name").fill("trial")
    press(page, "Start recording")
    field(page, "Note").fill(MARKUP)
    press(page, "Add note")
    expect(field(page, "Notes")).to_contain_text(MARKUP)
    expect(field(page, "laser is on")).to_be_visible()
    press(page, "Outputs safe")
    expect(page.get_by_text("Safe: confirmed by the board")).to_be_visible()
    assert station.true_levels()[-2:] == [1, 0]
    press(page, "Stop recording")
    expect(page.get_by_text("Preview · not recording")).to_be_visible()

    saved = (station.folder / "rig.toml").read_text()
    assert "# keep this comment" in saved
    assert tomllib.loads(saved)["zones"] == {
        "right_half": {"rectangle": {"x": [160, 318], "y": [2, 238]}}
    }
    with Recording(station.folder / "recordings" / "trial") as recording:
        actions, edges = recording.table("actions"), recording.table("output_edges")
        edge = edges[edges["level"] == 1][-1]
        (action,) = actions[actions["action_id"] == edge["action_id"]]
        assert edge["device_ticks"] == station.bench.true_ticks("out0", 1)[-1]
        assert "rule1" in action["cause"]
        track = recording.track()
        assert track["x_px"][track["pulse"] == action["pulse"]].item() >= 160
        assert MARKUP in recording.table("log")["message"]

    press(page, "Playback")
    expect(page.locator("#playback figcaption")).to_contain_text("frame 0 ·")
    frame = int(edge["time_s"] * 30)
    field(page, "Frame").fill(str(frame))
    page.keyboard.press("Enter")
    expect(page.locator(".summary")).to_contain_text("laser")
    press(page, "Previous frame")
    expect(page.locator("#playback figcaption")).to_contain_text(f"frame {max(0, frame - 1)} ·")
    field(page, "Speed").select_option(index=6)
    press(page, "Play")
    expect(field(page, "Frame")).to_have_value(field(page, "Position").get_attribute("max"))
    assert (page.errors, page.title()) == ([], "Tody")


def test_shapes_by_pointer_and_by_keyboard(station, visit):
    def settings():
        return station.daemon.config.settings

    def circle():
        return (zone := settings().zones.get("zone1")) and tuple(zone.circle.model_dump().values())

    page = live_page(visit, station.address)
    picture = page.get_by_role("application")
    page.get_by_role("button", name="Circle").press("Enter")
    picture.press("Enter")
    expect(page.get_by_role("button", name="Link output")).to_be_visible()
    assert circle() == (160, 120, 24, None)
    picture.press("Shift+ArrowLeft")
    until(page, lambda: circle() == (150, 120, 24, None))
    drag(page, (150, 120), (100, 60), SIZE)
    until(page, lambda: circle() == (100, 60, 24, None))
    drag(page, (124, 60), (140, 60), SIZE)
    until(page, lambda: circle() == (100, 60, 40, None))
    picture.press("Delete")
    until(page, lambda: not settings().zones)

    field(page, "What a new shape is").select_option("to ignore")
    press(page, "Polygon")
    corners = [(10, 10), (100, 10), (10, 100)]
    for corner in corners:
        page.mouse.click(*screen_point(page, *corner, *SIZE))
    picture.press("Enter")
    ignored = until(page, lambda: settings().cameras["top"].detector.mask.ignore)
    assert ignored[0].polygon == corners

    press(page, "Camera")
    field(page, "Threshold").fill("1,000")
    page.keyboard.press("Tab")
    expect(page.get_by_text("Type 1000 or 1.000")).to_be_visible()
    field(page, "Threshold").fill("31,5")
    page.keyboard.press("Tab")
    until(page, lambda: settings().cameras["top"].detector.threshold == 31.5)
    press(page, "Take")
    field(page, "View").select_option("Threshold")
    press(page, "Rig")
    press(page, "New output")
    field(page, "Name").fill("valve")
    field(page, "Max on").fill("0.2")
    press(page, "Add")
    expect(page.get_by_text("channel 1, at most 0.2 s")).to_be_visible()
    assert page.errors == []


def test_a_click_takes_a_marker_s_colour_and_a_plugin_is_tuned(tmp_path, visit):
    image = np.full((240, 320, 3), 40, np.uint8)
    image[95:106, 195:206], image[45:56, 45:56] = (30, 220, 30), (220, 30, 30)
    with create_movie(tmp_path / "leds.fmf", *SIZE, "RGB8") as movie:
        movie.write(image, 0.0)
    (tmp_path / "dots.py").write_text(PLUGIN)
    rig = RIG.replace(
        "scene = { width = 320, height = 240 }", "backend = 'movie'\npath = 'leds.fmf'"
    )
    with running(tmp_path, rig + "[plugins.dots]\nfile = 'dots.py'\ntimeout_s = 60\n") as station:

        def scene(key):
            return station.api.get("/api/cameras/top/scene").json().get(key, [])

        page = live_page(visit, station.address)
        press(page, "Marker")
        page.mouse.click(*screen_point(page, 200, 100, *SIZE))
        until(page, lambda: [(o["x_px"], o["y_px"]) for o in scene("objects")] == [(200, 100)])
        press(page, "Camera")
        page.get_by_text("marker1").click()
        press(page, "Pick its colour")
        page.mouse.click(*screen_point(page, 50, 50, *SIZE))
        until(page, lambda: [(o["x_px"], o["y_px"]) for o in scene("objects")] == [(50, 50)])
        field(page, "Count").fill("3")
        page.keyboard.press("Enter")
        until(page, lambda: [len(each["points"]) for each in scene("drawings")] == [3])
        assert page.errors == []


def test_safe_passes_a_full_browser_and_a_lost_daemon_shows(station, visit, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(station.daemon, "save", release.wait)
    with ExitStack() as server:
        address = server.enter_context(serve(station.daemon, port=0, token="a" * 16))
        server.callback(release.set)
        page = live_page(visit, address)
        assert "token" not in page.url
        press(page, "Arm outputs")
        press(page, "Switch laser on")
        expect(field(page, "laser is on")).to_be_visible()
        page.evaluate("for (let n = 0; n < 12; n++) void fetch('api/rig/save', { method: 'POST' })")
        press(page, "Pulse laser")
        page.keyboard.press("Alt+s")
        expect(page.get_by_text("Safe: confirmed by the board")).to_be_visible()
        assert station.true_levels() == [1, 0]
        station.daemon.warn(MARKUP)
        expect(field(page, "Warnings")).to_contain_text(MARKUP)
    expect(page.get_by_text("No connection to Tody")).to_be_visible()
    press(page, "Outputs safe")
    expect(page.get_by_text("NOT confirmed")).to_be_visible()
    assert page.locator("#live img").count() == 0


def test_a_daemon_that_falls_silent_counts_as_lost(station, visit, monkeypatch):
    page = live_page(visit, station.address)
    release, status = threading.Event(), station.daemon.status
    monkeypatch.setattr(station.daemon, "status", lambda: release.wait() and status())
    try:
        expect(page.get_by_text("No connection to Tody")).to_be_visible()
    finally:
        release.set()
    expect(page.get_by_text("No connection to Tody")).to_be_hidden()


def test_a_lost_board_shows_and_the_page_follows_the_new_run(station, visit):
    page = live_page(visit, station.address)
    field(page, "Name").fill("night")
    press(page, "Start recording")
    expect(page.get_by_text("Outputs armed")).to_be_visible()
    station.bench.unplug()
    expect(page.locator("#outage")).to_contain_text("not plugged in")
    expect(page.locator("#outage")).to_contain_text("the recording goes on in a new folder")
    expect(page.locator("#state")).to_have_text("Waiting for the board · not recording")
    expect(page.get_by_role("button", name="Switch laser on")).to_be_disabled()
    expect(page.get_by_role("button", name="Arm outputs")).to_be_hidden()
    expect(page.get_by_text("No new frames")).to_be_visible()

    station.bench.plug()
    expect(page.get_by_text("Recording with outputs disarmed")).to_be_visible()
    expect(page.locator("#panels .facts")).to_contain_text("night-part2")
    expect(page.locator("#outage")).to_be_hidden()
    expect(page.get_by_text("No new frames")).to_be_hidden()

    station.bench.unplug()
    expect(page.locator("#outage")).to_contain_text("not plugged in")
    press(page, "Stop recording")
    expect(page.locator("#outage")).to_contain_text("a preview begins")
    assert page.errors == []


def test_an_edit_waits_for_the_rig_that_it_made_even_if_another_load_overtakes(station, visit):
    page = live_page(visit, station.address)
    zones = page.evaluate(
        """async () => {
            const { change, loadRig, store } = await import("./static/store.js");
            const plainFetch = fetch;
            let loads = 0;
            window.fetch = async (address, options) => {
                const isLoad = address === "api/rig" && options.method === "GET";
                const response = await plainFetch(address, options);
                if (isLoad && loads++) await new Promise((done) => setTimeout(done, 300));
                else if (isLoad) loadRig();
                return response;
            };
            await change([["zones", "nest"], { circle: [10, 20, 5] }]);
            return Object.keys(store.rig.settings.zones);
        }"""
    )
    assert zones == ["nest"]


def test_another_site_in_the_same_browser_can_do_nothing(station, visit, tmp_path):
    (tmp_path / "index.html").write_text(f"<iframe src='{station.address}'></iframe>")
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as other_site:
        threading.Thread(target=other_site.serve_forever).start()
        try:
            page = visit(f"http://127.0.0.1:{other_site.server_port}/")
        finally:
            other_site.shutdown()
    outcomes = page.evaluate(
        """async (address) => {
            const outcome = (source) => new Promise((resolve) => {
                source.onopen = source.onload = source.onerror = (event) => resolve(event.type);
            });
            await fetch(`${address}api/arm`, { method: "POST", mode: "no-cors" }).catch(() => {});
            return Promise.all([
                new WebSocket(`${address.replace("http", "ws")}api/live`),
                new EventSource(`${address}events`),
                Object.assign(new Image(), { src: `${address}api/cameras/top/picture` }),
            ].map(outcome));
        }""",
        station.address,
    )
    assert outcomes == ["error"] * 3
    assert not station.daemon.status().board.armed
    assert page.frames[1].locator("#safe").count() == 0
    assert "frame-ancestors 'none'" in station.api.get("/").headers["content-security-policy"]


def test_3d_views_and_zones(tmp_path, rig_3d, visit):
    (tmp_path / "arena.xml").write_text(ARENA)
    with running(tmp_path, rig_3d + "arena = 'arena.xml'\n") as station:
        page = live_page(visit, station.address)
        press(page, "Zones")
        press(page, "New in 3D")
        press(page, "Add")
        until(page, lambda: station.daemon.config.settings.zones)
        space = station.api.get("/api/rig").json()["space"]
        for lines, size_m in ((space["arena"], 1.0), (space["zones"]["zone1"], 0.1)):
            assert np.ptp(np.concatenate(lines), axis=0) == pytest.approx([size_m] * 3)
        for name in ("top view", "side view"):
            until(page, partial(page.get_by_label(name).evaluate, HAS_A_TRACK))
        assert page.errors == []
