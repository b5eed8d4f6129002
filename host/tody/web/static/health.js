// The rig's state in the header, and the strip of gauges below it.

import { byId, fill, h, setText } from "./dom.js";
import { on } from "./store.js";
import { bytes, span, stopwatch } from "./units.js";

const STATES = {
  starting: "Starting…",
  preview: "Preview · not recording",
  sealing: "Sealing the recording…",
  waiting: "Waiting for the board · not recording",
  ended: "Ended",
};
const WIDE_BOUND_S = 0.005;
const [DISK_SHORT_S, DISK_VERY_SHORT_S] = [3600, 300];

function boardGauges(board) {
  const counts = Object.entries(board.link).filter(([, count]) => count);
  // A command that is sent again has lost nothing.
  const faults = counts.reduce((sum, [name, count]) => sum + (name === "retries" ? 0 : count), 0);
  const kind = board.simulated && board.kind !== "virtual" ? `emulated ${board.kind}` : board.kind;
  const link = !board.connected
    ? ["bad", "lost"]
    : faults
      ? ["warn", `${kind} · ${faults} faults`]
      : ["good", `${kind} · connected`];
  const details = counts
    .map(([name, count]) => `${name.replaceAll("_", " ")}: ${count}`)
    .join("\n");
  const rate = `The board's clock is ${board.rate_error_ppm?.toFixed(0)} ppm off, which is allowed for.`;
  return [
    ["Board link", ...link, details],
    [
      "Clock bound",
      (board.clock_bound_s ?? Infinity) > WIDE_BOUND_S ? "warn" : "good",
      `± ${span(board.clock_bound_s)}`,
      rate,
    ],
  ];
}

function cameraGauge([name, camera]) {
  const losses = ["uncertain", "unstored"]
    .filter((key) => camera[key])
    .map((key) => ` · ${camera[key]} ${key}`);
  const rate = camera.connected ? `${camera.frame_rate_hz?.toFixed(1) ?? "–"} fps` : "disconnected";
  const isDown = !camera.connected || camera.frame_rate_hz === 0;
  const level = isDown ? "bad" : camera.missing || losses.length ? "warn" : "good";
  const place = camera.node ? ` on ${camera.node}` : "";
  return [`Camera ${name}${place}`, level, `${rate} · ${camera.missing} missing${losses.join("")}`];
}

function diskGauge(recording) {
  if (!recording) return ["Disk", "", "nothing is stored"];
  if (recording.failure) return ["Disk", "bad", "cannot write", recording.failure];
  const left = recording.disk_left_s ?? Infinity;
  const level = left < DISK_VERY_SHORT_S ? "bad" : left < DISK_SHORT_S ? "warn" : "good";
  return ["Disk", level, `${bytes(recording.bytes_written)} · ${span(recording.disk_left_s)} left`];
}

function gauges({ board, cameras, latency, plugins, recording, waiting, warnings }) {
  const { frame_to_command_s: command, exposure_to_edge_s: edge } = latency;
  const loop =
    command == null ? ["", "no action yet"] : ["good", `${span(command)} · ${span(edge)} to pin`];
  const noBoard = waiting ? ["bad", "lost", waiting] : ["", "no board"];
  return [
    ...(board ? boardGauges(board) : [["Board link", ...noBoard]]),
    [
      "Loop latency",
      ...loop,
      "Medians: from a frame's arrival to the command, and from its exposure to the edge.",
    ],
    diskGauge(recording),
    ...Object.entries(cameras).map(cameraGauge),
    ...Object.entries(plugins).map(([name, { fault, skipped }]) => [
      `Plugin ${name}`,
      fault ? "bad" : skipped ? "warn" : "good",
      fault ? "stopped" : `${skipped} skipped`,
      fault,
    ]),
    ...(warnings.length
      ? [["Warnings", "warn", `${warnings.at(-1).number + 1} · see Run`, warnings.at(-1).message]]
      : []),
  ];
}

function showOutage({ waiting, resumes_recording }) {
  const next = resumes_recording ? "the recording goes on in a new folder" : "a preview begins";
  byId("outage").hidden = !waiting;
  setText(
    byId("outage"),
    waiting ? `${waiting} When it is back, ${next}, with the outputs disarmed.` : "",
  );
}

export function startHealth() {
  const strip = byId("health");
  on("status", (status) => {
    const isRecording = status.state === "recording";
    byId("state").classList.toggle("recording", isRecording);
    setText(
      byId("state"),
      isRecording ? `● Recording ${stopwatch(status.time_s)}` : STATES[status.state],
    );
    showOutage(status);
    if (status.state === "starting") return;
    const all = gauges(status);
    if (strip.children.length !== all.length)
      fill(
        strip,
        all.map(() => h("div", {}, h("div"), h("div"))),
      );
    all.forEach(([name, level, text, details], index) => {
      const gauge = Object.assign(strip.children[index], {
        className: `gauge ${level}`,
        title: details ?? "",
      });
      setText(gauge.firstChild, name);
      setText(gauge.lastChild, text);
    });
  });
}
