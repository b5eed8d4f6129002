// Plays, pauses and steps a recording or a movie, with its tracks.

import { get, path, send } from "./api.js";
import { facts, fill, h, select, setText } from "./dom.js";
import { drawShape } from "./overlay.js";
import { zoneShapes } from "./shapes.js";
import { SpaceView } from "./space.js";
import { Viewport, arrange, brightnessSlider, decode } from "./viewport.js";

const SPEEDS = Object.fromEntries(
  [0.1, 0.25, 0.5, 1, 2, 4, 16].map((speed) => [`${speed}×`, `${speed}×`]),
);
// For a movie whose frames have no times.
const ASSUMED_RATE_HZ = 30;

export class Player {
  frame = 0;
  views = [];

  constructor(element) {
    const step = (label, text, by) =>
      h("button", { "aria-label": label, title: label, onclick: () => this.step(by) }, text);
    const seek = ({ target }) => this.step(Math.round(target.value) - this.frame);
    this.element = element;
    this.tiles = h("div.tiles.padded");
    this.playButton = h(
      "button.primary.short",
      { onclick: () => this.play(!this.playing) },
      "Play",
    );
    this.scrubber = h("input.scrubber", {
      type: "range",
      max: 0,
      "aria-label": "Position",
      oninput: seek,
    });
    this.number = h("input.short", {
      type: "number",
      min: 0,
      "aria-label": "Frame",
      onchange: seek,
    });
    this.total = h("span.dim");
    this.speed = select(SPEEDS, "1×", {
      "aria-label": "Speed",
      onchange: () => this.play(this.playing),
    });
    this.about = h("dl.facts");
    this.remarks = h("ul.log.warn", { role: "status" });
    this.list = h("div.shelf");
    fill(
      element,
      h(
        "section.stage",
        {},
        this.tiles,
        h(
          "div.toolbar.transport",
          {},
          this.playButton,
          h("div.group", {}, step("Previous frame", "‹", -1), step("Next frame", "›", 1)),
          this.scrubber,
          this.number,
          this.total,
          this.speed,
          brightnessSlider(),
        ),
      ),
      h(
        "aside",
        {},
        h("div.summary", {}, h("h2", {}, "This frame"), this.about, this.remarks),
        this.list,
        h("footer.dim", {}, "Space plays, ← and → step, with Shift by 10."),
      ),
    );
    new ResizeObserver(() => arrange(this.tiles)).observe(this.tiles);
    addEventListener("keydown", (event) => this.onKey(event));
  }

  async show(shown) {
    this.element.hidden = !shown;
    if (!shown) return this.play(false);
    const { recordings: names = [] } = await get("recordings").catch(() => ({}));
    const buttons = names.map((name) =>
      h("button", { value: name, onclick: () => this.open(name) }, name),
    );
    fill(
      this.list,
      h("h2", {}, "Recordings"),
      names.length ? buttons : h("p.dim", {}, "There are none yet."),
    );
    if (names.length) await this.open(names.includes(this.name) ? this.name : names[0]);
  }

  async open(name) {
    this.play(false);
    if (name !== this.name) this.frame = 0;
    Object.assign(this, { name, reels: null });
    for (const button of this.list.querySelectorAll("button"))
      button.ariaPressed = button.value === name;
    for (const part of [this.tiles, this.about]) fill(part);
    const contents = await get(path`recordings/${name}`).catch((error) =>
      this.remark([error.message]),
    );
    if (!contents || name !== this.name) return;
    const reels = Object.entries(contents.cameras).filter(([, { frames }]) => frames);
    this.remark(reels.length ? contents.warnings : ["It holds no frames."]);
    if (!reels.length) return;
    Object.assign(this, { reels, contents, space: contents.space && new SpaceView() });
    this.views = reels.map(([camera]) => {
      const view = new Viewport(camera);
      view.drawShapes = (pen) => {
        for (const shape of zoneShapes(Object.entries(view.scene.zones), view.scene))
          drawShape(pen, view, shape);
      };
      return view;
    });
    fill(
      this.tiles,
      this.views.map(({ element }) => element),
      this.space?.tiles,
    );
    arrange(this.tiles);
    this.last = this.scrubber.max = reels[0][1].frames - 1;
    setText(this.total, `of ${this.last}`);
    this.goTo(this.frame);
  }

  remark(messages) {
    fill(
      this.remarks,
      messages.map((message) => h("li", {}, message)),
    );
  }

  step(by) {
    this.play(false);
    this.goTo(this.frame + by);
  }

  /** The clock says which frame is due, so that slow decoding skips frames and keeps the speed. */
  play(playing) {
    cancelAnimationFrame(this.tick);
    this.playing = playing && Boolean(this.reels);
    setText(this.playButton, this.playing ? "Pause" : "Play");
    if (!this.playing) return;
    const [from, since] = [this.frame < this.last ? this.frame : 0, performance.now()];
    const [[, { frame_rate_hz }]] = this.reels;
    const rate = (frame_rate_hz ?? ASSUMED_RATE_HZ) * parseFloat(this.speed.value);
    const advance = () => {
      const due = from + Math.floor(((performance.now() - since) / 1000) * rate);
      if (due !== this.frame) this.goTo(due);
      if (due >= this.last) this.play(false);
      else this.tick = requestAnimationFrame(advance);
    };
    advance();
  }

  async goTo(frame) {
    if (!this.reels) return;
    this.frame = this.scrubber.value = this.number.value = Math.min(this.last, Math.max(0, frame));
    this.isBehind = true;
    if (this.isLoading) return;
    this.isLoading = true;
    while (this.isBehind && this.reels) {
      this.isBehind = false;
      await this.load(this.frame).catch((error) => {
        this.play(false);
        this.remark([error.message]);
        for (const view of this.views) setText(view.notice, "Cannot show this frame");
      });
    }
    this.isLoading = false;
  }

  async load(frame) {
    const { name, reels, views, space, contents } = this;
    const loaded = await Promise.all(
      reels.map(async ([camera, reel]) => {
        // Cameras that run free have their own frame numbers, so they are shown only about in step.
        const share =
          reel.triggered && reels[0][1].triggered ? 1 : reel.frames / reels[0][1].frames;
        const index = Math.min(reel.frames - 1, Math.round(frame * share));
        const address = path`recordings/${name}/cameras/${camera}/frames/${index}`;
        const scene = await get(address);
        return [
          scene,
          scene.missing_reason
            ? null
            : await decode(await (await send("GET", `${address}/picture`)).blob()),
        ];
      }),
    );
    if (reels !== this.reels) return;
    loaded.forEach(([scene, picture], index) => {
      views[index].show(scene, picture);
      const doubt = scene.certain ? "" : "This frame may belong to another pulse";
      const { missing_reason: reason } = scene;
      setText(views[index].notice, reason ? `No picture: ${reason}` : doubt);
    });
    const [[first]] = loaded;
    space?.show({ ...contents.space, trails: new Map(Object.entries(first.animals)) });
    this.remark(contents.warnings);
    fill(
      this.about,
      facts([
        ["Time", first.time_s == null ? "unknown" : `${first.time_s.toFixed(4)} s`],
        ...(first.outputs_on ? [["Outputs on", first.outputs_on.join(", ") || "none"]] : []),
        ...loaded
          .flatMap(([scene]) => scene.objects)
          .slice(0, 8)
          .map((mark) => [mark.name, `${mark.x_px.toFixed(1)}, ${mark.y_px.toFixed(1)} px`]),
      ]),
    );
  }

  onKey(event) {
    const { key, target, shiftKey } = event;
    if (this.element.hidden || target.matches("select, [type=number]") || event.altKey) return;
    const by = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[key];
    if (by) this.step(by * (shiftKey ? 10 : 1));
    else if (key === " " && target.tagName !== "BUTTON") this.play(!this.playing);
    else return;
    event.preventDefault();
  }
}
