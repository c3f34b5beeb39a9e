// An open file, which workers decode as far and at the frame that the controls ask for.

import { Picture } from "../decoder/picture.js";
import { Pool } from "../display/pool.js";
import { byId } from "./dom.js";

/** @import { About } from "../display/rendering.js" */
/**
 * `picture` has the frames from `first` on, as the first `size` bytes give them.
 * @typedef {{about: About, picture: Picture, first: number, size: number}} Decoded
 */

/** A larger stack is decoded a group at a time. */
const MOST_SAMPLES_AT_ONCE = 2 ** 24;
/** A picture of more samples is shown first from this share of its bytes. */
const [MOST_UNPREVIEWED_SAMPLES, PREVIEW_SHARE] = [2 ** 22, 1 / 100];

/** @type {{name: string, file: string, worker: string, tables: {[name: string]: string}}} */
export const contents = JSON.parse(byId("contents").textContent);
const workerUrl = URL.createObjectURL(new Blob([contents.worker], { type: "text/javascript" }));
const pool = new Pool(() => {
  const worker = new Worker(workerUrl);
  worker.postMessage({
    tables: Object.entries(contents.tables).map(([name, text]) => [name, fromBase64(text)]),
  });
  return worker;
});

/** @param {string} text */
export function fromBase64(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return bytes;
}

export class Source {
  #controller = new AbortController();
  signal = this.#controller.signal;
  /** @type {About | undefined} Of the whole file, or of what precedes its fault. */
  about;
  fault = "";

  /** @param {Uint8Array} bytes */
  constructor(bytes) {
    this.bytes = bytes;
  }

  close() {
    this.#controller.abort();
  }

  async open() {
    for (const partial of [false, true]) {
      try {
        this.about ??= await pool.run(
          "inspect",
          { bytes: this.bytes, options: { partial } },
          this.signal,
        );
      } catch (error) {
        this.fault ||= /** @type {Error} */ (error).message;
      }
    }
  }

  /** How many bytes to show while all are being decoded; 0 if that would not help. */
  get previewSize() {
    const { about } = this;
    if (
      !about ||
      about.channels * about.height * about.width * Math.min(about.frames, about.groupLength) <=
        MOST_UNPREVIEWED_SAMPLES
    )
      return 0;
    const { start, layers } = about;
    return Math.round(start + ((layers.at(-1)?.end ?? start) - start) * PREVIEW_SHARE);
  }

  /**
   * @param {number} size
   * @param {number} frame
   * @returns {Promise<Decoded>}
   */
  async decode(size, frame) {
    const bytes = this.bytes.slice(0, size);
    // A whole file must not be taken for a cut one, or its damage would go unnoticed.
    const options = { partial: size < this.bytes.length || Boolean(this.fault), guess: true };
    const about = await pool.run("inspect", { bytes, options }, this.signal);
    const { frames, channels, height, width, groupLength } = about;
    const count = frames * channels * height * width <= MOST_SAMPLES_AT_ONCE ? frames : groupLength;
    const first = frame - (frame % count);
    const picture = await pool.run(
      "decode",
      { bytes, options: { ...options, frame: first, count } },
      this.signal,
    );
    // A message carries an object's fields, but not its methods.
    return { about, picture: Object.setPrototypeOf(picture, Picture.prototype), first, size };
  }

  /** @param {number} size */
  points(size) {
    return pool.run(
      "points",
      { bytes: this.bytes.slice(0, size), options: { partial: true } },
      this.signal,
    );
  }
}
