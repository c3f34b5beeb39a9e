// The element <adit-image>, which docs/browser.md describes. Its `content` is a PNG file, which
// makes it a replaced element: the browser lays it out, colours it and plays it as an <img>.

import { Download } from "./display/download.js";
import { load } from "./display/loading.js";

const REFLECTED = ["src", "alt", "loading", "width", "height"];
/** A lazy picture starts so far outside the window. */
const LAZY_MARGIN = "1000px";
const STYLE = `
  :host { overflow: clip; overflow-clip-margin: content-box }
  :host([hidden]) { display: none !important }
  img { display: block; width: 100%; height: 100%; object-fit: inherit }
  p { margin: 0; padding: 0.3em 0.6em; font: 13px sans-serif; color: #611; background: #fee; overflow-wrap: anywhere }
  img + p { position: absolute; inset: auto 0 0 }`;

export class AditImage extends HTMLElement {
  static observedAttributes = [...REFLECTED, "max-bytes", "max-pixels", "frame"];

  #internals = this.attachInternals();
  #root = this.attachShadow({ mode: "open" });
  #sheet = new CSSStyleSheet();
  #controller = new AbortController();
  #watcher = new IntersectionObserver((entries) => this.#notice(entries), {
    rootMargin: LAZY_MARGIN,
  });
  #isDue = false;
  #isNear = false;
  /** @type {Download | undefined} */
  #download;
  /** @type {HTMLImageElement | undefined} The picture, which this keeps decoded. */
  #picture;
  naturalWidth = 0;
  naturalHeight = 0;
  /** Whether loading has ended, well or not. */
  complete = false;
  /** @type {Error | undefined} */
  error;

  constructor() {
    super();
    this.#root.adoptedStyleSheets = [this.#sheet];
    // What a script has set before this module ran hides the accessors.
    for (const name of REFLECTED.filter((each) => Object.hasOwn(this, each))) {
      const value = Reflect.get(this, name);
      Reflect.deleteProperty(this, name);
      Reflect.set(this, name, value);
    }
    this.#present();
  }

  get src() {
    return this.getAttribute("src") ?? "";
  }

  set src(value) {
    this.setAttribute("src", value);
  }

  get alt() {
    return this.getAttribute("alt") ?? "";
  }

  set alt(value) {
    this.setAttribute("alt", value);
  }

  get loading() {
    return this.getAttribute("loading") ?? "eager";
  }

  set loading(value) {
    this.setAttribute("loading", value);
  }

  get width() {
    return this.#side("width") ?? this.naturalWidth;
  }

  set width(value) {
    this.setAttribute("width", String(value));
  }

  get height() {
    return this.#side("height") ?? this.naturalHeight;
  }

  set height(value) {
    this.setAttribute("height", String(value));
  }

  connectedCallback() {
    this.#schedule();
  }

  disconnectedCallback() {
    this.#controller.abort();
    this.#watcher.disconnect();
    this.#download?.stop();
  }

  /**
   * @param {string} name
   * @param {string | null} before
   * @param {string | null} after
   */
  attributeChangedCallback(name, before, after) {
    if (name === "loading") {
      if (!this.#download) this.#schedule();
    } else if (!["alt", "width", "height"].includes(name) && (before !== after || this.error)) {
      if (name === "src" || this.#download?.error || (this.error && before === after))
        this.#forget();
      this.#controller.abort();
      this.complete = false;
      this.error = undefined;
      this.#schedule();
    }
    this.#present();
  }

  #forget() {
    this.#download?.stop();
    this.#download = this.#picture = undefined;
    this.naturalWidth = this.naturalHeight = 0;
  }

  /** @param {"width" | "height"} name */
  #side(name) {
    const shown = Number.parseFloat(getComputedStyle(this)[name]);
    return [Math.round(shown), Number.parseInt(this.getAttribute(name) ?? "", 10)].find(
      Number.isFinite,
    );
  }

  /** @param {string} name */
  #count(name) {
    const text = this.getAttribute(name)?.trim();
    if (!text) return undefined;
    if (Number(text) >= 0) return Math.floor(Number(text));
    throw new RangeError(`${name} takes a number from 0, not "${text}"`);
  }

  /** Give the element its box, its picture or its message, and its name. */
  #present() {
    const [width, height] = ["width", "height"].map((side) =>
      /^\s*(\d+(?:\.\d+)?)(%?)/.exec(this.getAttribute(side) ?? ""),
    );
    const [widthRule, heightRule] = [width, height].map((found) =>
      found ? found[1] + (found[2] || "px") : "auto",
    );
    const given = width && height && !width[2] && !height[2] ? [width[1], height[1]] : [0, 0];
    const [across, down] = this.naturalWidth ? [this.naturalWidth, this.naturalHeight] : given;
    const picture = this.#picture;
    let rules = `content: linear-gradient(#0000, #0000); contain: size; contain-intrinsic-size: ${across}px ${down}px`;
    if (picture) rules = `content: url("${picture.src}")`;
    if (this.error) rules = "display: inline-block; position: relative";
    this.#sheet.replaceSync(
      `${STYLE} :host { width: ${widthRule}; height: ${heightRule}; aspect-ratio: ${across} / ${down}; ${rules} }`,
    );
    const textContent = [this.alt, this.error?.message].filter(Boolean).join(": ");
    const message = Object.assign(document.createElement("p"), { textContent, part: "error" });
    this.#root.replaceChildren(...(this.error ? [...(picture ? [picture] : []), message] : []));
    this.#internals.role = this.getAttribute("alt") === "" ? "none" : "img";
    this.#internals.ariaLabel = this.alt || null;
  }

  /** @param {IntersectionObserverEntry[]} entries */
  #notice(entries) {
    if (!entries.some(({ isIntersecting }) => isIntersecting)) return;
    this.#isNear = true;
    this.#schedule();
  }

  /** Several attributes that change together start one download. */
  #schedule() {
    if (this.#isDue) return;
    this.#isDue = true;
    queueMicrotask(() => {
      this.#isDue = false;
      this.#watcher.disconnect();
      if (!this.isConnected || !this.src || this.complete) return;
      if (this.loading.toLowerCase() === "lazy" && !this.#isNear)
        return this.#watcher.observe(this);
      this.#controller.abort();
      this.#controller = new AbortController();
      this.#load(this.#controller.signal);
    });
  }

  /** @param {AbortSignal} signal */
  async #load(signal) {
    this.#download ??= new Download(this.src);
    try {
      await load(this.#download, {
        maxBytes: this.#count("max-bytes") ?? Infinity,
        frame: this.#count("frame"),
        maxPixels: this.#count("max-pixels"),
        signal,
        reserve: ({ width, height }) => {
          signal.throwIfAborted();
          [this.naturalWidth, this.naturalHeight] = [width, height];
          this.#present();
        },
        show: (png, loaded) => this.#show(png, loaded, signal),
      });
    } catch (error) {
      if (!signal.aborted) this.error = /** @type {Error} */ (error);
    }
    if (signal.aborted) return;
    this.complete = true;
    this.#present();
    const { error } = this;
    this.dispatchEvent(
      error ? new ErrorEvent("error", { error, message: error.message }) : new Event("load"),
    );
  }

  /**
   * @param {Blob} png
   * @param {number} loaded
   * @param {AbortSignal} signal
   */
  async #show(png, loaded, signal) {
    const picture = Object.assign(new Image(), { src: URL.createObjectURL(png), alt: "" });
    addresses.register(picture, picture.src);
    await picture.decode(); // So the old picture stays until the new one can take its place.
    signal.throwIfAborted();
    if (this.#picture) URL.revokeObjectURL(this.#picture.src);
    this.#picture = picture;
    this.#present();
    this.dispatchEvent(new ProgressEvent("progress", { loaded }));
  }
}

/** A PNG file is freed with the last thing that could show it. */
const addresses = new FinalizationRegistry((/** @type {string} */ url) => URL.revokeObjectURL(url));

if (!customElements.get("adit-image")) customElements.define("adit-image", AditImage);
