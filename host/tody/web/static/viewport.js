// One camera's picture on a canvas, with zoom, and the way between screen and camera pixels.

import { blankCanvas, h, setText } from "./dom.js";
import { drawScene } from "./overlay.js";

const MAX_ZOOM = 24;
let brightness = 0.6;
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export class Viewport {
  scene = null;
  picture = null;
  zoom = 1;
  /** The point in the middle of the canvas, as fractions of the frame. */
  centre = [0.5, 0.5];
  /** Draws what lies between the picture and the tracks. */
  drawShapes = () => {};

  constructor(name) {
    this.name = name;
    this.canvas = h("canvas", { tabIndex: 0, role: "application", "aria-label": `Camera ${name}` });
    this.caption = h("figcaption", {}, name);
    this.notice = h("p.notice");
    this.element = h("figure.tile", {}, this.canvas, this.caption, this.notice);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
    this.canvas.addEventListener("dimmed", () => this.draw());
    this.canvas.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
  }

  show(scene, picture) {
    this.picture?.close();
    Object.assign(this, { scene, picture });
    const time = scene.time_s == null ? "" : ` · ${scene.time_s.toFixed(2)} s`;
    setText(this.caption, `${this.name} · frame ${scene.pulse}${time}`);
    this.draw();
  }

  /** Screen pixels for each of the camera's. */
  get scale() {
    const { canvas, scene } = this;
    return (
      this.zoom * Math.min(canvas.clientWidth / scene.width, canvas.clientHeight / scene.height)
    );
  }

  toScreen([x, y]) {
    const { canvas, scene, scale, centre } = this;
    return [
      canvas.clientWidth / 2 + (x + 0.5 - centre[0] * scene.width) * scale,
      canvas.clientHeight / 2 + (y + 0.5 - centre[1] * scene.height) * scale,
    ];
  }

  toImage(event) {
    const box = this.canvas.getBoundingClientRect();
    const [x0, y0] = this.toScreen([0, 0]);
    return [
      (event.clientX - box.left - x0) / this.scale,
      (event.clientY - box.top - y0) / this.scale,
    ];
  }

  /** Move the picture by camera pixels, but never out of sight. */
  pan(dx, dy) {
    const margin = 0.5 / this.zoom;
    const steps = [dx / this.scene.width, dy / this.scene.height];
    this.centre = this.centre.map((value, axis) => clamp(value - steps[axis], margin, 1 - margin));
    this.draw();
  }

  onWheel(event) {
    if (!this.scene) return;
    event.preventDefault();
    const before = this.toImage(event);
    this.zoom = clamp(this.zoom * Math.exp(-event.deltaY / 500), 1, MAX_ZOOM);
    const after = this.toImage(event);
    this.pan(after[0] - before[0], after[1] - before[1]);
  }

  draw() {
    const { scene, picture } = this;
    if (!scene || !this.canvas.clientWidth) return;
    const { pen } = blankCanvas(this.canvas);
    const [x, y, width, height] = scene.region ?? [0, 0, scene.width, scene.height];
    const { scale } = this;
    const box = [...this.toScreen([x - 0.5, y - 0.5]), width * scale, height * scale];
    pen.imageSmoothingEnabled = scale < 4;
    pen.fillStyle = "#14171c";
    pen.fillRect(...box);
    if (picture) pen.drawImage(picture, ...box);
    // A backlit arena would light up the room.
    pen.fillStyle = `rgba(0, 0, 0, ${1 - brightness})`;
    pen.fillRect(...box);
    this.drawShapes(pen);
    drawScene(pen, this, scene);
  }
}

export function brightnessSlider() {
  const oninput = ({ target }) => {
    brightness = Number(target.value);
    for (const canvas of document.querySelectorAll("canvas"))
      canvas.dispatchEvent(new Event("dimmed"));
  };
  const range = { type: "range", min: 0.1, max: 1, step: 0.05, value: brightness };
  return h(
    "label.dimmer",
    { title: "Brightness" },
    "☼",
    h("input", { ...range, oninput, "aria-label": "Brightness" }),
  );
}

export const decode = (jpeg) => createImageBitmap(jpeg).catch(() => null);

/** Choose the number of columns that makes the tiles' pictures largest. */
export function arrange(tiles) {
  const count = [...tiles.children].filter((tile) => !tile.hidden).length;
  const height = (columns) =>
    Math.min((0.75 * tiles.clientWidth) / columns, tiles.clientHeight / Math.ceil(count / columns));
  let best = 1;
  for (let columns = 2; columns <= count; columns++)
    if (height(columns) > height(best)) best = columns;
  tiles.style.setProperty("--columns", best);
}
