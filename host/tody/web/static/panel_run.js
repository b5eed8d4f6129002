// The panel for running an experiment: recording, notes, outputs by hand, and warnings.

import { attempt, path } from "./api.js";
import { facts, fill, h, setText } from "./dom.js";
import { labelled } from "./form.js";
import { command } from "./safety.js";
import { on, store } from "./store.js";
import { bytes, span, timeOfDay } from "./units.js";

const NOTES_SHOWN = 5;

/** The browser checks the fields, and Enter submits them. */
function form(selector, action, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    action();
  };
  return h(selector, { onsubmit }, children);
}

const number = (selector, label, properties) =>
  h(selector, { type: "number", step: "any", min: 0, "aria-label": label, ...properties });

function recorder() {
  const name = h("input", { maxLength: 64, placeholder: "date and time" });
  const minutes = number("input", "Duration", { placeholder: "until stopped" });
  const arm = h("input", { type: "checkbox", checked: true });
  const armField = labelled(
    "Arm the outputs",
    arm,
    "",
    "Without this, rules switch nothing until you press Arm outputs.",
  );
  const start = async () => {
    const body = {
      name: name.value.trim() || null,
      duration_s: minutes.value ? 60 * minutes.value : null,
    };
    const started = await command("POST", "recording/start", {
      ...body,
      arm: arm.checked && !armField.hidden,
    });
    if (started) name.value = "";
  };
  const startButton = h("button.primary.grow", {}, "Start recording");
  const idle = form(
    "form",
    start,
    labelled("Name", name, "", "The name of the recording's folder."),
    labelled("Duration", minutes, "min", "The recording ends by itself after this long."),
    armField,
    h("div.row", {}, startButton),
  );

  const figures = h("dl.facts");
  const notes = h("ul.log", { "aria-label": "Notes" });
  const note = h("input.grow", {
    placeholder: "Note",
    "aria-label": "Note",
    maxLength: 1000,
    required: true,
  });
  const addNote = async () => {
    const text = note.value;
    if (!(await attempt("POST", "recording/notes", { text }))) return;
    if (note.value === text) note.value = "";
    fill(
      notes,
      h("li", {}, h("span.dim", {}, `${timeOfDay()} `), text),
      [...notes.children].slice(0, NOTES_SHOWN - 1),
    );
  };
  const stop = h(
    "button.danger.grow",
    { onclick: () => attempt("POST", "recording/stop") },
    "Stop recording",
  );
  const busy = h(
    "div",
    {},
    h("div.row", {}, stop),
    figures,
    form("form.row", addNote, note, h("button", {}, "Add note")),
    notes,
  );

  on("status", ({ state, recording, resumes_recording, board }) => {
    busy.hidden = !(idle.hidden = Boolean(recording) || resumes_recording);
    armField.hidden = !board;
    startButton.disabled = state !== "preview";
    stop.disabled = !(state === "recording" || (state === "waiting" && resumes_recording));
    if (!recording) {
      fill(figures);
      return fill(notes);
    }
    fill(
      figures,
      facts([
        ["Folder", recording.folder.split("/").pop()],
        ["Written", bytes(recording.bytes_written)],
        [
          "Left on the disk",
          `${bytes(recording.disk_free_bytes)} · ${span(recording.disk_left_s)}`,
        ],
      ]),
    );
  });
  return [idle, busy];
}

function outputRow(name) {
  const lamp = h("span.lamp", { role: "img" });
  const width = number("input.short", `Pulse width of ${name} in ms`, {
    value: 50,
    required: true,
  });
  const pulse = () => command("POST", path`outputs/${name}/pulse`, { width_s: width.value / 1000 });
  // Two buttons, since a rule could turn a single one around under the pointer.
  const switches = ["On", "Off"].map((text) =>
    h(
      "button",
      {
        type: "button",
        "aria-label": `Switch ${name} ${text.toLowerCase()}`,
        onclick: () => command("PUT", path`outputs/${name}`, { on: text === "On" }),
      },
      text,
    ),
  );
  const row = form(
    "form.row",
    pulse,
    lamp,
    h("span.grow", { title: name }, name),
    width,
    h("span.dim", {}, "ms"),
    h("button", { "aria-label": `Pulse ${name}` }, "Pulse"),
    h("div.group", {}, switches),
  );
  row.update = () => {
    const isOn = store.status.board?.outputs_on[name];
    lamp.classList.toggle("on", Boolean(isOn));
    lamp.ariaLabel = `${name} is ${isOn == null ? "unknown" : isOn ? "on" : "off"}`;
  };
  return row;
}

function dacRow(name) {
  const value = number("input.short", `Value of ${name}`, { step: 1, required: true });
  const set = () => command("PUT", path`dacs/${name}`, { value: Number(value.value) });
  const row = form(
    "form.row",
    set,
    h("span.grow", {}, `DAC ${name}`),
    value,
    h("button.short", { "aria-label": `Set ${name}` }, "Set"),
  );
  row.update = () => {
    const { board } = store.status;
    if (board) Object.assign(value, { max: board.dac_max, placeholder: board.dacs[name] });
  };
  return row;
}

function manual() {
  const rows = h("fieldset");
  const remark = h("p.dim");
  let names;
  on("status", ({ board, waiting }) => {
    const [outputs, dacs] = ["outputs", "dacs"].map((table) =>
      Object.keys(store.rig.settings[table]),
    );
    if (names !== `${outputs}/${dacs}`) fill(rows, outputs.map(outputRow), dacs.map(dacRow));
    names = `${outputs}/${dacs}`;
    for (const row of rows.children) row.update();
    rows.disabled = !board?.armed;
    setText(
      remark,
      !rows.children.length
        ? "There are none. Add them under Rig."
        : rows.disabled && !waiting
          ? "Arm the outputs to use these."
          : "",
    );
  });
  return [rows, remark];
}

function warningList() {
  const list = h("ul.log.warn", { "aria-label": "Warnings" });
  let last;
  on("status", ({ warnings }) => {
    const newest = warnings.at(-1)?.unix_s ?? 0;
    if (newest === last) return;
    last = newest;
    const items = warnings
      .toReversed()
      .map(({ unix_s, message }) =>
        h("li", {}, h("span.dim", {}, `${timeOfDay(unix_s)} `), message),
      );
    fill(list, items.length ? items : h("li.dim", {}, "None"));
  });
  return list;
}

/** Built once, so that what is typed in it stays. */
export function runPanel() {
  const content = [
    h("h2", {}, "Recording"),
    recorder(),
    h("h2", {}, "Outputs by hand"),
    manual(),
    h("h2", {}, "Warnings"),
    warningList(),
  ];
  return () => content;
}
