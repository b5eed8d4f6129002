// Starts the page, and keeps it in touch with the daemon.

import { Channel, get } from "./api.js";
import { byId, choice, setText, toast } from "./dom.js";
import { startHealth } from "./health.js";
import { Player } from "./player.js";
import { startSafety } from "./safety.js";
import { startSidebar } from "./sidebar.js";
import { Stage } from "./stage.js";
import { loadRig, publish, store } from "./store.js";
import { startTraces } from "./traces.js";
import { timeOfDay } from "./units.js";

const SILENCE_MS = 2500;

function setLost(lost) {
  if (lost === document.body.classList.contains("lost")) return;
  document.body.classList.toggle("lost", lost);
  byId("lost").hidden = !lost;
  byId("live").inert = lost;
  document.title = lost ? "NO CONNECTION · Tody" : "Tody";
  publish("lost", lost);
  if (!lost) return;
  setText(
    byId("lost"),
    `No connection to Tody since ${timeOfDay()}. ` +
      "Nothing below is live, and the state of the outputs is unknown. Trying again…",
  );
}

/** A frozen daemon closes nothing, so silence counts as a lost connection too. */
function follow() {
  let silence;
  let loading = false;
  const expectMore = () => {
    clearTimeout(silence);
    silence = setTimeout(() => {
      setLost(true);
      channel.renew();
    }, SILENCE_MS);
  };
  const onMessage = (update) => {
    setLost(false);
    expectMore();
    const { status, revision } = update;
    const isNewRun = status && status.run !== store.status.run;
    if (status) publish("status", status);
    publish("update", update);
    if (isNewRun || (revision !== store.rig.revision && !loading)) {
      loading = true;
      loadRig()
        .catch(() => {})
        .finally(() => (loading = false));
    }
  };
  const channel = new Channel("live", {
    onMessage,
    onOpen: expectMore,
    onClose: () => setLost(true),
  });
  expectMore();
}

async function start() {
  // The server has put the token in a cookie. It need not stay on the screen.
  history.replaceState(null, "", location.pathname);
  const player = new Player(byId("playback"));
  if ((await (await fetch("api")).json()).serves === "playback") return player.show(true);

  document.body.classList.add("has-rig");
  startSafety();
  [store.schema, store.status] = await Promise.all([get("rig/schema"), get("status"), loadRig()]);
  const stage = new Stage();
  startHealth();
  startTraces();
  startSidebar(stage);
  publish("status", store.status);
  follow();
  choice(byId("modes"), { live: "Live", playback: "Playback" }, (mode) => {
    byId("live").hidden = mode !== "live";
    stage.watch();
    player.show(mode === "playback");
  });
}

start().catch((error) => toast(`The page could not start: ${error.message} Reload it.`));
