"""The API is what the manual lists, and keeps all that version 1 had."""

import json
import re
from pathlib import Path

import pytest

from tests.web.station import running
from tests.web.test_api import MANUAL
from tody.web.app import rig_app
from tody.web.live import Update

PROMISED = Path(__file__).with_name("api_version_1.txt")
"""A line for each path and key. Lines may be added, and never removed."""
THE_PAGE = {"GET /", "GET /static/{name}"}


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    with running(tmp_path_factory.mktemp("rig")) as opened:
        yield opened


def paths_of(routes):
    for route in routes:
        if included := getattr(route, "original_router", None):
            yield from paths_of(included.routes)
        else:
            methods = getattr(route, "methods", {"WS"}) - {"HEAD"}
            yield from (f"{method} {route.path}" for method in methods)


def keys_of(schema, root, prefix=""):
    """Such as `.cameras.*.frames`."""
    if "$ref" in schema:
        for step in schema["$ref"].split("/")[1:]:
            schema = (root if step in ("components", "$defs") else schema)[step]
    for name, inner in schema.get("properties", {}).items():
        yield f"{prefix}.{name}"
        yield from keys_of(inner, root, f"{prefix}.{name}")
    for inner in schema.get("anyOf", ()):
        yield from keys_of(inner, root, prefix)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from keys_of(inner, root, f"{prefix}.*")


def surface_of(station):
    api = station.api.get("/openapi.json").json()
    for path, methods in api["paths"].items():
        for method, about in methods.items():
            yield (name := f"{method.upper()} {path}")
            given = [each for each in about.get("parameters", ()) if each["in"] == "query"]
            yield from (f"{name} ?{each['name']}" for each in given)
            bodies = {"takes": about.get("requestBody"), "gives": about["responses"].get("200")}
            for way, body in bodies.items():
                content = (body or {}).get("content", {}).get("application/json", {})
                yield from keys_of(content.get("schema", {}), api, f"{name} {way} ")
    update = Update.model_json_schema()
    keys = keys_of(update, update, "WS /api/live gives ")
    yield from (key for key in keys if ".status." not in key)
    pose = next_pose(station)
    yield from (f"WS /api/poses gives .{key}" for key in pose)
    yield from (f"WS /api/poses gives .objects.*.{key}" for key in pose["objects"]["mouse"])


def next_pose(station):
    with station.socket("/api/poses") as socket:
        return json.loads(socket.recv())


def test_the_manual_lists_every_route_and_no_other(station):
    listed = set(re.findall(r"^\| `((?:GET|PUT|POST|PATCH) /\S*)`", MANUAL, re.M))
    listed |= {f"WS {path}" for path in re.findall(r"^\| `(/api[^`?]*)", MANUAL, re.M)}
    with rig_app(station.daemon) as app:
        assert set(paths_of(app.routes)) == listed | THE_PAGE
    (row,) = re.findall(r"^\| `/api/poses`(.*)", MANUAL, re.M)
    assert re.findall(r"`(\w+)`", row) == list(next_pose(station))


def test_no_path_or_key_of_version_1_has_gone(station):
    assert station.api.get("/api").json()["api_version"] == 1
    assert set(PROMISED.read_text().splitlines()) - set(surface_of(station)) == set()
