// The element <adit-image>, which docs/browser.md describes.

import { Download } from "./display/download.js";
import { drawOn, Pool } from "./display/pool.js";

/** @import { Rendering } from "./display/rendering.js" */

/** Records that only prepare for a picture. */
const PRELIMINARY = ["values", "holes", "contour holes", "motion", "region"];
const NO_PREVIEW =
  "a picture with a palette or a transparent colour has no preview; leave out max-bytes";
/** As in a GIF, a frame with next to no duration is shown for the usual one. */
const [LEAST_DURATION, USUAL_DURATION] = [11, 100];
const STYLE = `
  :host { display: inline-block; position: relative }
  :host([hidden]), [hidden] { display: none }
  canvas:not([hidden]) { display: block; width: 100%; height: 100%; object-fit: inherit }
  p { margin: 0; padding: 0.3em 0.6em; font: 13px sans-serif; color: #611; background: #fee }
  canvas:not([hidden]) + p { position: absolute; inset: auto 0 0 }`;

const pool = new Pool(
  () => new Worker(new URL("./display/worker.js", import.meta.url), { type: "module" }),
);

export class AditImage extends HTMLElement {
  static observedAttributes = ["src", "max-bytes", "max-pixels", "frame", "alt", "width", "height"];

  #internals = this.attachInternals();
  #canvas = document.createElement("canvas");
  #message = document.createElement("p");
  #sheet = new CSSStyleSheet();
  #controller = new AbortController();
  #isDue = false;
  /** @type {Rendering | undefined} */
  #rendering;
  /** Whether loading has ended, well or not. */
  complete = false;
  /** @type {Error | undefined} */
  error;

  constructor() {
    super();
    const root = this.attachShadow({ mode: "open" });
    root.append(this.#canvas, this.#message);
    root.adoptedStyleSheets = [this.#sheet];
    this.#message.part.add("error");
    this.#internals.role = "img";
    this.#reset();
    this.#describe();
  }

  get src() {
    return this.getAttribute("src") ?? "";
  }

  set src(url) {
    this.setAttribute("src", url);
  }

  get alt() {
    return this.getAttribute("alt") ?? "";
  }

  set alt(text) {
    this.setAttribute("alt", text);
  }

  connectedCallback() {
    this.#schedule();
  }

  disconnectedCallback() {
    this.#controller.abort();
  }

  /**
   * @param {string} name
   * @param {string | null} before
   * @param {string | null} after
   */
  attributeChangedCallback(name, before, after) {
    if (["alt", "width", "height"].includes(name)) this.#describe();
    else if (before !== after || this.error) {
      this.#reset(name !== "src");
      this.#schedule();
    }
  }

  /** @param {string} name */
  #number(name) {
    const number = Number(this.getAttribute(name) || NaN);
    return number >= 0 ? Math.floor(number) : undefined;
  }

  #describe() {
    const sizes = ["width", "height"].map(
      (side) => `${side}: ${this.#number(side)?.toString().concat("px") ?? "auto"};`,
    );
    this.#sheet.replaceSync(`${STYLE} :host { ${sizes.join("")} }`);
    this.#internals.ariaLabel = this.alt;
    this.#message.hidden = !this.error;
    this.#message.textContent = [this.alt, this.error?.message].filter(Boolean).join(": ");
  }

  #reset(keepsPicture = false) {
    this.#controller.abort();
    this.complete = false;
    this.error = this.#rendering = undefined;
    this.#message.hidden = true;
    if (!keepsPicture) this.#canvas.hidden = true;
  }

  /** Several attributes that change together start one download. */
  #schedule() {
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => {
      this.#isDue = false;
      if (!this.isConnected || !this.src) return;
      this.#controller.abort();
      this.#controller = new AbortController();
      if (this.complete) this.#play(this.#controller.signal);
      else this.#load(this.#controller.signal);
    });
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    const maxBytes = this.#number("max-bytes") ?? Infinity;
    const download = new Download(this.src, maxBytes, signal);
    pool.warm();
    try {
      await this.#follow(download, signal);
      if (download.error) throw download.error;
      await this.#draw(download, download.size === maxBytes ? { maxBytes } : {}, signal);
    } catch (error) {
      // Show what precedes the fault, if anything does.
      await this.#draw(download, { partial: true }, signal).catch(() => {});
      if (!signal.aborted) this.error = /** @type {Error} */ (error);
    }
    if (signal.aborted) return;
    if (this.error) this.#controller.abort();
    this.complete = true;
    this.#describe();
    this.#play(signal);
    const { error } = this;
    this.dispatchEvent(
      error ? new ErrorEvent("error", { error, message: error.message }) : new Event("load"),
    );
  }

  /**
   * Draw ever longer prefixes, until the download ends.
   * @param {Download} download
   * @param {AbortSignal} signal
   */
  async #follow(download, signal) {
    for (let drawn = 0; ; ) {
      await download.beyond(drawn);
      if (download.isDone) return;
      drawn = download.size;
      const start = performance.now();
      try {
        await this.#draw(download, { maxBytes: drawn }, signal);
      } catch (error) {
        if (/** @type {Error} */ (error).name !== "TruncatedError") throw error;
      }
      // Each prefix is decoded anew, so rest as long as that took.
      if (!this.#canvas.hidden)
        await Promise.race([download.done, pause(performance.now() - start)]);
    }
  }

  /**
   * @param {Download} download
   * @param {{maxBytes?: number, partial?: boolean}} extent
   * @param {AbortSignal} signal
   */
  async #draw({ bytes, isDone }, extent, signal) {
    const frame = this.#number("frame");
    const options = { ...extent, frame, maxPixels: this.#number("max-pixels") };
    const mayPlay = frame === undefined && !matchMedia("(prefers-reduced-motion)").matches;
    const rendering = await pool.render({ bytes, options, plays: isDone && mayPlay }, signal);
    signal.throwIfAborted();
    const { layers, isWhole } = rendering.about;
    if (!isWhole && needsExactValues(rendering.about.metadata)) {
      if (isDone && extent.maxBytes !== undefined) throw new Error(NO_PREVIEW);
      return;
    }
    if (!isWhole && layers.every(({ kind }) => PRELIMINARY.includes(kind))) return;
    // An animation needs its frames again; a still picture is on the canvas.
    this.#rendering = rendering.frames.length > 1 ? rendering : undefined;
    drawOn(this.#canvas, rendering.frames[0]);
    this.#canvas.hidden = false;
    this.dispatchEvent(new ProgressEvent("progress", { loaded: bytes.length }));
  }

  /** @param {AbortSignal} signal */
  async #play(signal) {
    if (!this.#rendering) return;
    const { frames, about } = this.#rendering;
    for (
      let left = about.metadata.loop === 0 ? Infinity : (about.metadata.loop ?? 1);
      left;
      left--
    ) {
      for (const frame of frames) {
        if (signal.aborted) return;
        drawOn(this.#canvas, frame);
        const { duration = 0 } = frame;
        await pause(duration < LEAST_DURATION ? USUAL_DURATION : duration);
      }
    }
  }
}

/**
 * Tell whether a value that is a little off would show a false colour.
 * @param {Rendering["about"]["metadata"]} metadata
 */
function needsExactValues(metadata) {
  return [metadata, metadata.per_frame].some(
    (each) => each?.palette !== undefined || each?.transparency !== undefined,
  );
}

/** @param {number} milliseconds */
function pause(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

if (!customElements.get("adit-image")) customElements.define("adit-image", AditImage);
