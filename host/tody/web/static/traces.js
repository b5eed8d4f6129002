// Scrolling traces of the board's digital lines, analog inputs and DACs.

import { blankCanvas, byId } from "./dom.js";
import { colourAt } from "./overlay.js";
import { on, store } from "./store.js";

const WINDOW_S = 10;
const MAX_POINTS = 4000;
const [LABEL_PX, VALUE_PX, AXIS_PX, DIGITAL_PX, ANALOG_PX] = [92, 52, 20, 19, 27];
// More than this between two bins of samples is drawn as a gap.
const GAP_S = 0.05;

let points = new Map();
let clock = { run: null };

function lanes() {
  const { outputs, inputs, dacs, analog } = store.rig.settings;
  const { board } = store.status;
  const named = (group, table, more) =>
    Object.keys(table).map((name) => ({ group, name, title: name, ...more(name) }));
  return [
    ...named("outputs", outputs, (name) => ({
      top: 1,
      now: board?.outputs_on[name],
      colour: "#e0a94a",
    })),
    ...named("inputs", inputs, (name) => ({
      top: 1,
      now: board?.inputs_on[name],
      colour: "#5fbf8f",
    })),
    ...named("dacs", dacs, (name) => ({
      top: board?.dac_max,
      now: board?.dacs[name],
      colour: colourAt(4),
      title: `DAC ${name}`,
    })),
    ...(analog?.channels ?? []).map((name) => ({
      group: "analog",
      name,
      title: `analog ${name}`,
      top: board?.analog_max,
      colour: colourAt(1),
      rate_hz: analog.rate_hz,
    })),
  ];
}

function take({ status, traces }) {
  if (status && status.run !== clock.run) points = new Map();
  if (status) {
    const isRunning = ["preview", "recording"].includes(status.state);
    clock = { run: isRunning ? status.run : null, time_s: status.time_s, at_ms: performance.now() };
  }
  if (clock.run === null) return;
  for (const { group, name, now } of lanes()) {
    const key = `${group}/${name}`;
    const news = traces.run === clock.run && traces[group][name];
    const line = [...(points.get(key) ?? []), ...(news || [])];
    // The status says where a line stands before its first edge, and after a lost one.
    const isQuiet = !line.length || line.at(-1)[0] < clock.time_s - 1;
    if (status && now != null && isQuiet && line.at(-1)?.[1] !== now)
      line.push([clock.time_s, now]);
    const first = line.findLastIndex(([time_s]) => time_s < clock.time_s - WINDOW_S);
    points.set(key, line.slice(Math.max(0, first, line.length - MAX_POINTS)));
  }
}

function drawLane(pen, lane, line, x, y, now_s) {
  pen.beginPath();
  line.forEach(([time_s, low, high], index) => {
    if (lane.group !== "analog") {
      pen.lineTo(x(time_s), y(low));
      pen.lineTo(x(line[index + 1]?.[0] ?? Math.max(now_s, time_s)), y(low));
      return;
    }
    if (index && time_s - line[index - 1][0] > GAP_S + 1 / lane.rate_hz)
      pen.moveTo(x(time_s), y(low));
    pen.lineTo(x(time_s), y(low));
    pen.lineTo(x(time_s), y(high));
  });
  Object.assign(pen, { strokeStyle: lane.colour, lineWidth: 1.25 });
  pen.stroke();
}

function draw() {
  const [canvas, all] = [byId("traces"), lanes()];
  const wanted = (lane) => (lane.top === 1 ? DIGITAL_PX : ANALOG_PX);
  const total = all.reduce((sum, lane) => sum + wanted(lane), 0);
  canvas.hidden = !all.length;
  canvas.style.height = `${total + AXIS_PX + 4}px`;
  if (!canvas.clientWidth) return;
  const { pen, width, height } = blankCanvas(canvas);
  if (clock.run === null) return;
  const now_s = clock.time_s + (performance.now() - clock.at_ms) / 1000;
  const right = width - VALUE_PX;
  const x = (time_s) =>
    Math.min(right, Math.max(LABEL_PX, right + ((time_s - now_s) / WINDOW_S) * (right - LABEL_PX)));
  pen.textBaseline = "middle";
  pen.textAlign = "center";
  for (let second = Math.max(0, Math.ceil(now_s - WINDOW_S)); second <= now_s; second++) {
    pen.fillStyle = "#20252d";
    pen.fillRect(x(second), 0, 1, height - AXIS_PX + 2);
    pen.fillStyle = "#8a93a1";
    if (second % 2 === 0) pen.fillText(`${second} s`, x(second), height - 9);
  }
  let top = 4;
  pen.textAlign = "left";
  for (const lane of all) {
    const tall = (wanted(lane) * (height - AXIS_PX - 4)) / total;
    const line = points.get(`${lane.group}/${lane.name}`) ?? [];
    const y = (value) => top + tall - 3 - (value / lane.top) * (tall - 6);
    drawLane(pen, lane, line, x, y, now_s);
    const value = line.at(-1)?.[1];
    pen.fillStyle = "#8a93a1";
    pen.fillText(lane.title, 12, top + tall / 2, LABEL_PX - 18);
    pen.fillText(
      value == null ? "" : lane.top === 1 ? ["off", "on"][Number(value)] : value,
      right + 10,
      top + tall / 2,
    );
    top += tall;
  }
}

export function startTraces() {
  draw();
  // A daemon that was started again counts its runs from 1 again.
  on("lost", () => (clock = { run: null }));
  on("update", (update) => {
    take(update);
    draw();
  });
}
