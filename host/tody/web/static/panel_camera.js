// The panel of one camera: exposure, detector, background, markers and plugins. Edits act at once.

import { attempt, path } from "./api.js";
import { h, namesAsLabels, select, setText } from "./dom.js";
import { fields, fold, labelled, plain, schemaOf } from "./form.js";
import { swatch, switchDetector } from "./markers.js";
import { change, ofCamera, publish, store } from "./store.js";
import { timeOfDay } from "./units.js";

const KINDS = { background: "Background", extremes: "Extreme points", markers: "Coloured markers" };
const BACKGROUND = {
  take: ["Take", "Taken", "Take the present frame as the background. The arena should be empty."],
  clear: ["Clear", "Cleared", "Forget the background, and learn it anew."],
  freeze: ["Freeze", "Frozen", "Stop the background from following the scene."],
  unfreeze: ["Adapt", "Set to adapt", "Let the background follow the scene again."],
};
const CAMERA_KEYS = ["exposure_s", "gain_db", "frame_rate_hz", "pixel_format", "crop_px", "movie"];
/** What was last done to each camera's background. The panel may be built anew meanwhile. */
const outcomes = new Map();

const at =
  (...outer) =>
  (inner, value) =>
    change([[...outer, ...inner], value]);

function detectorSchema(kind) {
  const { oneOf } = schemaOf("cameras").properties.detector;
  return oneOf.map((each) => plain(each)).find(({ properties }) => properties.kind.const === kind);
}

function markerCard(camera, name, marker, stage) {
  const set = at("cameras", camera, "detector", "markers", name);
  const schema = plain(
    Object.values(detectorSchema("markers").properties.markers.patternProperties)[0],
  );
  const dot = h("span.lamp.swatch");
  dot.style.background = swatch(marker);
  const id = `${camera}/marker/${name}`;
  return fold(
    id,
    [dot, h("b", {}, name)],
    [
      fields(id, schema, marker, set, { first: ["hue", "saturation", "value"] }),
      h(
        "div.row",
        {},
        h("button", { onclick: () => stage.pickColourOf(name) }, "Pick its colour"),
        h("span.spacer"),
        h("button.danger", { onclick: () => set([], null) }, "Delete"),
      ),
    ],
    "details.card",
  );
}

function detector(camera, stage) {
  const { kind, markers = {} } = store.rig.settings.cameras[camera].detector;
  const onchange = ({ target }) => {
    if (target.value !== "markers") return change(...switchDetector(camera, target.value));
    target.value = kind;
    stage.pickColourOf();
  };
  const options = {
    first: [
      "polarity",
      "threshold",
      "points",
      "radius_px",
      "min_area_px",
      "max_area_px",
      "window_px",
    ],
    skip: ["mask"],
    chosen: store.status.cameras[camera]?.detector ?? {},
  };
  const schema = detectorSchema(kind);
  if (!outcomes.has(camera)) outcomes.set(camera, h("p.dim", { role: "status" }));
  const outcome = outcomes.get(camera);
  const backgroundButton = ([action, [text, done, hint]]) => {
    const onclick = async () => {
      if (await attempt("POST", path`cameras/${camera}/background`, { action }))
        setText(outcome, `${done} at ${timeOfDay()}`);
    };
    return h("button.grow", { "data-hint": hint, onclick }, text);
  };
  return [
    h("h2", {}, "Detector"),
    store.status.cameras[camera]?.detector === null &&
      h("p.warn", {}, "It is off. Add an object under Rig."),
    labelled("Kind", select(KINDS, kind, { onchange, "data-key": "kind" }), "", schema.description),
    fields(
      `${camera}/detector`,
      schema,
      store.rig.given.cameras[camera].detector,
      at("cameras", camera, "detector"),
      options,
    ),
    Object.entries(markers).map(([name, marker]) => markerCard(camera, name, marker, stage)),
    kind === "background" && [
      h("h2", {}, "Background"),
      h("div.row", {}, Object.entries(BACKGROUND).map(backgroundButton)),
      outcome,
    ],
  ];
}

function plugin(name) {
  const { schema, values } = store.rig.plugins[name] ?? {};
  if (!schema || !Object.keys(schema.properties).length) return null;
  return [
    h("h2", {}, `Plugin ${name}`),
    fields(`plugin/${name}`, schema, values, at("plugins", name, "parameters"), { root: schema }),
  ];
}

export function cameraPanel(stage) {
  const { camera, rig } = store;
  if (!camera) return h("p.dim", {}, "This rig has no camera.");
  const names = Object.keys(rig.settings.cameras);
  const schema = schemaOf("cameras");
  const skip = Object.keys(schema.properties).filter((key) => !CAMERA_KEYS.includes(key));
  const onchange = ({ target }) => publish("camera", target.value);
  return [
    h("h2", {}, `Camera ${camera}`),
    names.length > 1 &&
      labelled("Camera", select(namesAsLabels(names), camera, { onchange, "data-key": "camera" })),
    fields(camera, schema, rig.given.cameras[camera], at("cameras", camera), {
      first: ["exposure_s", "gain_db"],
      skip,
    }),
    detector(camera, stage),
    ofCamera(rig.settings.plugins, camera).map(([name]) => plugin(name)),
  ];
}
