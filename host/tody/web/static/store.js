// What the parts of the page share.

import { attempt, get } from "./api.js";

export const store = {
  status: null,
  /** `given` holds the keys of the rig file, and `settings` the same with every default. */
  rig: null,
  schema: null,
  /** The camera that the tools and the Camera panel act on. */
  camera: null,
  /** The id of the chosen zone or mask shape. */
  selected: null,
};

const listeners = {};
export const on = (key, listener) => (listeners[key] ??= []).push(listener);

export function publish(key, value) {
  store[key] = value;
  for (const listener of listeners[key] ?? []) listener(value);
}

let newestLoad;

/** A load that another has overtaken waits for it, or the next edit would start from an old rig. */
export function loadRig() {
  const load = get("rig").then((rig) => {
    if (load !== newestLoad) return newestLoad;
    const { cameras } = rig.settings;
    if (!(store.camera in cameras)) store.camera = Object.keys(cameras)[0];
    publish("rig", rig);
  });
  return (newestLoad = load);
}

/** Make all of the `[path, value]` changes or none. A null value removes the key. */
export async function change(...pairs) {
  if (!pairs.length) return true;
  const changes = pairs.map(([path, value]) => ({ path, value }));
  const done = await attempt("PATCH", "rig", { changes });
  await loadRig().catch(() => {});
  return done;
}

export function unusedName(stem, table) {
  let number = 1;
  while (`${stem}${number}` in table) number++;
  return `${stem}${number}`;
}

/** The entries of a table that lie in one camera's image. */
export const ofCamera = (table, camera) =>
  Object.entries(table).filter(([, entry]) => (entry.camera ?? camera) === camera);
