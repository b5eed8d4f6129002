// The live pictures, and the toolbar above them.

import { Channel, path } from "./api.js";
import { byId, choice, fill, h, select, setText } from "./dom.js";
import { Editor } from "./editor.js";
import { Trails } from "./overlay.js";
import { spaceTiles } from "./space.js";
import { on, publish, store } from "./store.js";
import { Viewport, arrange, brightnessSlider, decode } from "./viewport.js";

const VIEWS = { camera: "Camera view", background: "Background", threshold: "Threshold" };
const ROLES = { zone: "as a zone", ignore: "to ignore", only: "to search only" };
const TOOLS = {
  move: "Move",
  circle: "Circle",
  rectangle: "Rectangle",
  polygon: "Polygon",
  line: "Line",
  colour: "Marker",
};
const DRAG = "Drag on the picture, or press Enter on it. Esc cancels.";
const HELP = {
  move: "Drag a shape or its handles. Space selects the next, arrows move it, + and - resize it, Delete removes it. The wheel zooms.",
  circle: DRAG,
  rectangle: DRAG,
  line: DRAG,
  polygon: "Click each corner, then double-click or press Enter. Esc cancels.",
  colour: "Click a coloured marker in the picture to take its colour.",
};
const STALE_MS = 3000;

class Feed {
  constructor(viewport, view) {
    const trails = new Trails();
    let announced;
    const ask = () => this.channel.send("next");
    const onMessage = async (message) => {
      if (!(message instanceof Blob)) return (announced = message);
      const scene = announced;
      const picture = await decode(message);
      if (this.channel.closed) return picture?.close();
      if (scene.pulse < viewport.scene?.pulse) trails.extend([]); // A new run has begun.
      const paths = trails.extend(scene.objects.map((mark) => [mark.name, [mark.x_px, mark.y_px]]));
      for (const mark of scene.objects) mark.trail = paths.get(mark.name);
      viewport.show(scene, picture);
      this.expect(viewport, picture ? "" : `This detector has no ${view} view`);
      // A hidden tab is given no animation frames, and so asks for no pictures.
      requestAnimationFrame(ask);
    };
    this.channel = new Channel(path`cameras/${viewport.name}/live?view=${view}`, {
      onOpen: ask,
      onMessage,
    });
    this.expect(viewport, "");
  }

  expect(viewport, notice) {
    setText(viewport.notice, notice);
    clearTimeout(this.stale);
    this.stale = setTimeout(() => setText(viewport.notice, "No new frames"), STALE_MS);
  }

  close() {
    clearTimeout(this.stale);
    this.channel.close();
  }
}

export class Stage {
  feeds = [];
  editors = [];
  view = "camera";
  role = "zone";
  alone = false;

  constructor() {
    this.space = spaceTiles();
    this.buildToolbar();
    this.buildTiles();
    new ResizeObserver(() => arrange(byId("tiles"))).observe(byId("tiles"));
    // The daemon may have been started again, with another kind of rig.
    on("rig", ({ space }) =>
      Boolean(space) === this.space.length > 0 ? this.buildTiles() : location.reload(),
    );
    on("camera", () => this.watch());
    on("lost", (lost) => lost || this.watch());
    on("selected", () => this.redraw());
  }

  /** Go back to moving shapes. */
  done() {
    this.tools.choose("move");
  }

  pickColourOf(marker) {
    this.tools.choose("colour");
    this.marker = marker;
  }

  buildToolbar() {
    this.tools = choice(h("div.group", { role: "group", "aria-label": "Tools" }), TOOLS, (tool) => {
      if (tool !== "move") for (const editor of this.editors) editor.cancel();
      Object.assign(this, { tool, marker: undefined });
      byId("tiles").dataset.hint = HELP[tool];
      setText(byId("hint"), HELP[tool]);
    });
    const line = this.tools.querySelector("[value=line]");
    const onRole = ({ target }) => {
      this.role = target.value;
      line.disabled = this.role !== "zone";
      if (line.disabled && this.tool === "line") this.done();
    };
    const onView = ({ target }) => {
      this.view = target.value;
      this.watch();
    };
    this.enlarge = h("button", { "aria-pressed": false }, "Enlarge");
    this.enlarge.onclick = () => {
      this.enlarge.ariaPressed = this.alone = !this.alone;
      this.watch();
    };
    fill(
      byId("tools"),
      this.tools,
      select(ROLES, this.role, { onchange: onRole, "aria-label": "What a new shape is" }),
      h("span.spacer"),
      this.enlarge,
      select(VIEWS, this.view, { onchange: onView, "aria-label": "View" }),
      brightnessSlider(),
    );
  }

  buildTiles() {
    const names = Object.keys(store.rig.settings.cameras);
    if (names.join() === this.editors.map(({ camera }) => camera).join()) return this.redraw();
    this.editors = names.map((name) => {
      const view = new Viewport(name);
      view.canvas.onfocus = () => store.camera === name || publish("camera", name);
      return new Editor(view, this);
    });
    fill(
      byId("tiles"),
      this.editors.map(({ view }) => view.element),
      this.space,
    );
    this.enlarge.hidden = byId("tiles").children.length < 2;
    this.watch();
  }

  /** Ask for the pictures that can be seen, and no others. */
  watch() {
    for (const feed of this.feeds) feed.close();
    for (const tile of this.space) tile.hidden = this.alone;
    for (const { view, camera } of this.editors) {
      view.element.hidden = this.alone && camera !== store.camera;
      view.element.classList.toggle("chosen", camera === store.camera);
    }
    const seen = this.editors.filter(({ view }) => !view.element.hidden && !byId("live").hidden);
    this.feeds = seen.map(({ view }) => new Feed(view, this.view));
    arrange(byId("tiles"));
  }

  redraw() {
    for (const { view } of this.editors) view.draw();
  }
}
