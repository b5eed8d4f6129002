// Fields for a table of the rig file, made from its JSON schema.

import { h, namesAsLabels, select, toast } from "./dom.js";
import { store } from "./store.js";

const UNITS = { s: "s", px: "px", hz: "Hz", db: "dB", deg: "°", mb: "MB", m: "m" };
// Keys whose value is the name of an entry in another table.
const REFERS_TO = {
  camera: "cameras",
  object: "objects",
  distance_to: "objects",
  input: "inputs",
  pulse: "outputs",
  input_on: "inputs",
  input_off: "inputs",
  inside: "zones",
  outside: "zones",
};
const TITLES = { safe_level: "Active low", active_level: "Active high" };
const opened = new Set();

/** The schema without its reference, and without the choice of null. */
export function plain(schema, root = store.schema) {
  const { $ref, anyOf, ...own } = schema;
  if ($ref) return { ...plain(root.$defs[$ref.split("/").pop()], root), ...own };
  return anyOf
    ? {
        ...plain(
          anyOf.find(({ type }) => type !== "null"),
          root,
        ),
        ...own,
      }
    : schema;
}

export const schemaOf = (table) => {
  const schema = plain(store.schema.properties[table]);
  const entry = Object.values(schema.patternProperties ?? {})[0];
  return entry ? plain(entry) : schema;
};

export function namesIn(table) {
  const { settings } = store.rig;
  return [
    ...Object.keys(settings[table]),
    ...((table === "objects" && settings.tracking3d?.objects) || []),
  ];
}

/** A `details` that stays as the user left it when its panel is built again. */
export function fold(key, summary, content, selector = "details") {
  const element = h(
    selector,
    { open: opened.has(key) },
    h("summary", { "data-key": key, onclick: () => setOpen(key, !element.open) }, summary),
    h("div", {}, content),
  );
  return element;
}

export const setOpen = (key, open) => (open ? opened.add(key) : opened.delete(key));

export function labelled(label, control, unit = "", hint = "") {
  control.ariaLabel = label;
  return h(
    "label.field",
    { "data-hint": hint.replaceAll("`", "") },
    h("span", {}, label),
    control,
    h("span", {}, unit),
  );
}

function titleAndUnit(key) {
  if (key in TITLES) return [TITLES[key], ""];
  const words = key.split("_");
  const unit = words.length > 1 && words.at(-2) !== "per" && UNITS[words.at(-1)];
  const title = (unit ? words.slice(0, -1) : words).join(" ");
  return [title[0].toUpperCase() + title.slice(1), unit || ""];
}

const shown = (value) =>
  typeof value === "number" ? String(Number(value.toPrecision(10))) : String(value ?? "");

function parsed(text, type) {
  if (type === "string") return text;
  if (/^-?[1-9]\d{0,2},\d{3}$/.test(text))
    throw new Error(`Type ${text.replace(",", "")} or ${text.replace(",", ".")}, not ${text}.`);
  const number = Number(text.replace(",", "."));
  if (!Number.isFinite(number)) throw new Error(`${text} is not a number.`);
  return number;
}

function control(key, schema, root, value, chosen, set) {
  const fallback = schema.default ?? undefined;
  const item =
    schema.type === "array" ? plain(schema.prefixItems?.[0] ?? schema.items ?? {}, root) : schema;
  if (schema.type === "boolean" && fallback !== undefined) {
    return h("input", {
      type: "checkbox",
      checked: value ?? fallback,
      onchange: ({ target }) => set(target.checked),
    });
  }
  const names =
    root === store.schema && item === schema && item.type === "string" && REFERS_TO[key];
  const choices =
    schema.enum ?? (schema.type === "boolean" ? [true, false] : names && namesIn(names));
  if (choices) {
    const labels = {
      ...(fallback === undefined && { "": "–" }),
      ...namesAsLabels(choices.map(String)),
    };
    const onchange = ({ target }) =>
      set(choices.find((each) => String(each) === target.value) ?? null);
    return select(labels, String(value ?? fallback ?? ""), { onchange });
  }
  if (!["number", "integer", "string"].includes(item.type) || item.format || "const" in item)
    return null;
  const text = (given) => [given].flat().map(shown).join(", ");
  const onchange = ({ target }) => {
    const typed = target.value.trim();
    const read = (word) => parsed(word, item.type);
    try {
      set(!typed ? null : item === schema ? read(typed) : typed.split(/[\s,;]+/).map(read));
    } catch (error) {
      toast(error.message);
      target.value = target.defaultValue;
    }
  };
  const automatic = typeof chosen === "number" ? `auto: ${Number(chosen.toPrecision(3))}` : "";
  return h("input", {
    defaultValue: text(value),
    placeholder: text(fallback) || automatic,
    onchange,
  });
}

/**
 * `set(path, value)` hears of each edit. Of the `options`, `first` names the keys that are not
 * folded away, `skip` those left out, and `chosen` holds values that Tody chose by itself.
 */
export function fields(id, schema, values, set, options = {}) {
  const { first, skip = [], chosen = {}, root = store.schema } = options;
  const field = (key) => {
    const property = plain(schema.properties[key], root);
    const [title, unit] = titleAndUnit(key);
    if (property.properties) {
      const setInner = (path, value) => set([key, ...path], value);
      return fold(
        `${id}.${key}`,
        title,
        fields(`${id}.${key}`, property, values?.[key], setInner, { root }),
      );
    }
    const element = control(key, property, root, values?.[key], chosen[key], (value) =>
      set([key], value),
    );
    if (element) element.dataset.key = `${id}.${key}`;
    return element && labelled(title, element, unit, property.description);
  };
  const keys = Object.keys(schema.properties ?? {}).filter((key) => !skip.includes(key));
  if (!first) return keys.map(field);
  const rest = keys
    .filter((key) => !first.includes(key))
    .map(field)
    .filter(Boolean);
  return [
    first.filter((key) => keys.includes(key)).map(field),
    rest.length > 0 && fold(`${id}+`, "More", rest),
  ];
}

/** A `set` that edits a draft. */
export const into = (draft) => (path, value) => {
  const table = path.slice(0, -1).reduce((outer, key) => (outer[key] ??= {}), draft);
  if (value === null) delete table[path.at(-1)];
  else table[path.at(-1)] = value;
};
