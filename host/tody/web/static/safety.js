// The 'outputs safe' button, arming, and what the board has confirmed.

import { Channel, attempt, send } from "./api.js";
import { byId, setText } from "./dom.js";
import { on, store } from "./store.js";
import { timeOfDay } from "./units.js";

const PATIENCE_MS = 1500;
let waiting = new AbortController();
/** What became of the last press, until the outputs are armed again. */
let verdict = null;

/** For requests that can switch something on: 'outputs safe' withdraws those still in the browser. */
export const command = (method, address, body) => attempt(method, address, body, waiting.signal);

function say(level, text) {
  byId("safety-note").className = level;
  setText(byId("safety-note"), text);
}

function show({ board, state, waiting: noBoard }) {
  byId("arm").hidden = !board?.connected || board.armed;
  if (verdict?.level === "good" && board?.armed && performance.now() - verdict.at > 1000)
    verdict = null;
  if (noBoard || (board && !board.connected))
    say("bad", "The board does not answer, and cannot confirm that the outputs are safe");
  else if (verdict) say(verdict.level, verdict.text);
  else if (!board) say("dim", store.rig?.settings.board.kind === "none" ? "No board" : "");
  else if (board.armed) say("warn", "Outputs armed");
  else if (board.went_safe) say("bad", "The board made the outputs safe by itself");
  else if (state === "recording") say("bad", "Recording with outputs disarmed: no stimuli");
  else say("good", "Outputs safe and disarmed");
}

export function startSafety() {
  let patience;
  const decide = (level, text) => {
    verdict = { level, text, at: performance.now() };
    say(level, text);
  };
  const answered = ({ confirmed, detail }) => {
    if (verdict?.level === "good") return;
    if (!confirmed) return decide("bad", `NOT confirmed: ${detail}`);
    clearTimeout(patience);
    const hasBoard = store.rig?.settings.board.kind !== "none";
    decide("good", hasBoard ? `Safe: confirmed by the board at ${timeOfDay()}` : "No board");
  };
  const channel = new Channel("safe", { onMessage: answered });
  // By both ways, since either may be stuck.
  const makeSafe = () => {
    waiting.abort();
    waiting = new AbortController();
    decide("warn", "Waiting for the board…");
    channel.send("safe");
    send("POST", "safe").then(
      () => answered({ confirmed: true }),
      (error) => answered({ detail: error.message }),
    );
    clearTimeout(patience);
    patience = setTimeout(
      () => answered({ detail: "no answer. Cut the power to the outputs." }),
      PATIENCE_MS,
    );
  };
  byId("safe").onclick = makeSafe;
  addEventListener(
    "keydown",
    (event) => {
      if (!event.altKey || event.ctrlKey || event.code !== "KeyS") return;
      event.preventDefault();
      makeSafe();
    },
    { capture: true },
  );
  byId("arm").onclick = async () => {
    const pressed = verdict;
    if ((await command("POST", "arm")) && verdict === pressed) verdict = null;
  };
  let run;
  on("status", (status) => {
    if (status.run !== run && verdict?.level !== "warn") verdict = null;
    run = status.run;
    show(status);
  });
  on("lost", (lost) => {
    if (!lost) return;
    verdict = null;
    say("bad", "Outputs unknown");
  });
}
