// The script of page.html, which `adit view` fills in.

import { Picture } from "../decoder/picture.js";
import { orient } from "../display/orientation.js";
import { numberAt } from "../display/painting.js";
import { drawOn, Pool } from "../display/pool.js";
import { boundText, grouped, metadataText, valueText } from "./text.js";

/** @import { Rendering } from "../display/rendering.js" */

const SLIDER_STEPS = 1000;
const LONGEST_HEADER = 84;
const STAGE_MARGIN = 24;
/** The share of the slider that the label of a bound needs. */
const LABEL_ROOM = 0.05;

/** @type {(id: string) => any} */
const byId = (id) => document.getElementById(id);
/** @type {{name: string, file: string, worker: string, tables: {[name: string]: string}}} */
const contents = JSON.parse(byId("contents").textContent);
/** @type {HTMLCanvasElement} */
const canvas = byId("picture");
const workerUrl = URL.createObjectURL(new Blob([contents.worker], { type: "text/javascript" }));
const pool = new Pool(() => {
  const worker = new Worker(workerUrl);
  worker.postMessage({
    tables: Object.entries(contents.tables).map(([name, text]) => [name, fromBase64(text)]),
  });
  return worker;
});

/** @param {string} text */
function fromBase64(text) {
  const letters = atob(text);
  return new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
}

/**
 * @param {string} tag
 * @param {object} properties
 * @param {Node[]} children
 * @returns {HTMLElement}
 */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** One open file. */
class View {
  controller = new AbortController();
  /** @type {Rendering["about"]["layers"]} */
  layers = [];
  /** @type {Rendering | undefined} */
  rendering;
  renderedSize = -1;
  isBusy = true;
  frame = 0;
  fault = "";

  /**
   * @param {string} name
   * @param {Uint8Array} bytes
   */
  constructor(name, bytes) {
    this.bytes = bytes;
    this.size = bytes.length;
    document.title = byId("name").textContent = name;
    for (const id of ["summary", "layers", "marks", "metadata", "value", "status"])
      byId(id).replaceChildren();
    canvas.hidden = byId("frames").hidden = byId("error").hidden = true;
    byId("bytes").max = byId("bytes").value = bytes.length;
    byId("slider").value = SLIDER_STEPS;
    this.open();
  }

  async open() {
    document.body.ariaBusy = "true";
    this.fault = await this.render(false);
    if (this.fault) await this.render(true);
    if (this.controller.signal.aborted) return;
    if (this.rendering) this.describe(this.rendering.about);
    this.isBusy = false;
    this.update();
  }

  /**
   * Decode the chosen prefix and frame. Returns what went wrong, if anything.
   * @param {boolean} partial
   */
  async render(partial) {
    const { size, frame } = this;
    const job = { bytes: this.bytes.slice(0, size), options: { partial, frame }, inspects: true };
    this.renderedSize = size;
    try {
      this.rendering = await pool.render(job, this.controller.signal);
      // A message carries an object's fields, but not its methods.
      Object.setPrototypeOf(this.rendering.picture, Picture.prototype);
      return "";
    } catch (error) {
      this.rendering = undefined;
      return /** @type {Error} */ (error).message;
    }
  }

  get shown() {
    return this.rendering?.frames[this.frame - this.rendering.first];
  }

  /** Catch up with the controls, leaving out the places that they have passed meanwhile. */
  async update() {
    if (this.isBusy) return;
    this.isBusy = true;
    document.body.ariaBusy = "true";
    this.draw("");
    while (this.size !== this.renderedSize || (this.rendering && !this.shown)) {
      const problem = await this.render(true);
      if (this.controller.signal.aborted) return;
      this.draw(problem);
    }
    this.isBusy = false;
    document.body.ariaBusy = "false";
  }

  /**
   * The square root gives the first bytes, which matter most, more of the slider.
   * @param {number} size
   */
  placeOf(size) {
    return Math.sqrt(size / this.bytes.length);
  }

  /** @param {number} size */
  cutAt(size) {
    this.size = Math.min(Math.max(Math.round(size) || 0, 0), this.bytes.length);
    byId("bytes").value = this.size;
    byId("slider").value = SLIDER_STEPS * this.placeOf(this.size);
    this.update();
  }

  /** @param {Rendering["about"]} about */
  describe({ shape, dtype, source, frames, layers, metadata }) {
    this.layers = layers;
    byId("summary").textContent =
      `${shape.join(" × ")} · ${dtype}${source === "samples" ? " · scattered samples" : ""}`;
    byId("metadata").textContent = metadataText(metadata);
    byId("frames").hidden = frames === 1;
    Object.assign(byId("frame"), { max: frames - 1, value: 0 });
    let labelled = -1;
    for (const [i, { kind, end = 0, bound }] of layers.entries()) {
      const onclick = () => this.cutAt(end);
      const cells = [kind, grouped(end), boundText(bound)];
      byId("layers").append(
        make("tr", { onclick }, ...cells.map((textContent) => make("td", { textContent }))),
      );
      const title = `${kind}, to byte ${grouped(end)} ${boundText(bound)}`;
      const mark = make("button", { onclick, title }, make("span", { textContent: kind }));
      const start = this.placeOf(layers[i - 1]?.end ?? 0);
      Object.assign(mark.style, {
        left: `${100 * start}%`,
        width: `${100 * (this.placeOf(end) - start)}%`,
      });
      mark.classList.toggle("bounded", bound !== undefined);
      if (bound !== undefined && this.placeOf(end) - labelled > LABEL_ROOM) {
        mark.dataset.bound = boundText(bound);
        labelled = this.placeOf(end);
      }
      byId("marks").append(mark);
    }
  }

  /** @param {string} problem */
  draw(problem) {
    const { shown, renderedSize } = this;
    // A prefix that ends within the header has no picture, and no fault either.
    const isEmpty = !this.rendering && renderedSize < Math.min(LONGEST_HEADER, this.bytes.length);
    byId("error").textContent = this.fault || (isEmpty ? "" : problem);
    byId("error").hidden = !byId("error").textContent;
    canvas.hidden = !this.rendering;
    if (shown) drawOn(canvas, shown);
    fit();
    for (const [i, { end = 0 }] of this.layers.entries()) {
      for (const id of ["layers", "marks"])
        byId(id).children[i].classList.toggle("reached", end <= renderedSize);
    }
    byId("status").textContent = this.status();
    byId("frame-number").textContent = `${this.frame} of 0 to ${byId("frame").max}`;
  }

  status() {
    const share = (100 * this.renderedSize) / Math.max(this.bytes.length, 1);
    const facts = [`of ${grouped(this.bytes.length)} bytes`, `${share.toFixed(1)}%`];
    if (!this.rendering) return facts.join(" · ");
    const { about, range } = this.rendering;
    facts.push(
      `${((8 * this.renderedSize) / (about.frames * about.height * about.width)).toFixed(2)} bits a pixel`,
    );
    const bound = about.layers.filter((layer) => layer.bound !== undefined).at(-1)?.bound;
    if (bound !== undefined) facts.push(bound ? `error ${boundText(bound)}` : "exact");
    if (!["uint8", "bool"].includes(about.dtype))
      facts.push(`shown from ${range.map((value) => Number(value.toPrecision(6))).join(" to ")}`);
    return facts.join(" · ");
  }

  /** @param {PointerEvent} event */
  point({ clientX, clientY }) {
    const { shown, rendering } = this;
    if (!shown || !rendering?.picture) return;
    const { picture, first, about } = rendering;
    const box = canvas.getBoundingClientRect();
    const x = Math.floor(((clientX - box.left) / box.width) * shown.width);
    const y = Math.floor(((clientY - box.top) / box.height) * shown.height);
    if (x < 0 || y < 0 || x >= shown.width || y >= shown.height) return;
    const { columnOf, rowOf } = orient(picture, shown.orientation);
    const values = Array.from({ length: picture.channels }, (_, channel) => {
      const index = picture.indexOf(columnOf(x, y), rowOf(x, y), channel, this.frame - first);
      const text = Number.isNaN(numberAt(picture, index))
        ? "hole"
        : valueText(picture.valueAt(index), picture.dtype);
      return [about.metadata.channel_names?.[channel], text].filter(Boolean).join(" ");
    });
    byId("value").textContent = `x ${columnOf(x, y)}, y ${rowOf(x, y)}\n${values.join(", ")}`;
  }
}

function fit() {
  const { offsetWidth, offsetHeight } = byId("stage");
  const room = Math.min(
    (offsetWidth - STAGE_MARGIN) / canvas.width,
    (offsetHeight - STAGE_MARGIN) / canvas.height,
  );
  const scale = byId("actual").checked ? 1 : room;
  canvas.style.width = `${canvas.width * scale}px`;
  canvas.style.height = `${canvas.height * scale}px`;
  canvas.style.imageRendering = scale >= 2 ? "pixelated" : "auto";
}

let view = new View(contents.name, fromBase64(contents.file));

/** @param {File} [file] */
async function openFile(file) {
  if (!file) return;
  const bytes = new Uint8Array(await file.arrayBuffer());
  view.controller.abort();
  view = new View(file.name, bytes);
}

byId("slider").oninput = () =>
  view.cutAt(view.bytes.length * (byId("slider").value / SLIDER_STEPS) ** 2);
byId("bytes").onchange = () => view.cutAt(byId("bytes").valueAsNumber);
byId("frame").oninput = () => {
  view.frame = byId("frame").valueAsNumber;
  view.update();
};
byId("actual").onchange = fit;
byId("open").onclick = () => byId("chooser").click();
byId("chooser").onchange = () => openFile(byId("chooser").files[0]);
canvas.onpointermove = canvas.onpointerdown = (event) => view.point(event);
new ResizeObserver(fit).observe(byId("stage"));
for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") openFile(event.dataTransfer?.files[0]);
  });
}
