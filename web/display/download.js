import { join, Reader } from "../decoder/container/fields.js";
import { readHeader } from "../decoder/container/header.js";

/** @import { Header } from "../decoder/container/header.js" */

const [PARTIAL_CONTENT, BEYOND_THE_END] = [206, 416];

/** A file as far as it has come. It is fetched by ranges, so no byte need come twice. */
export class Download {
  /** @type {Uint8Array[]} */
  #pieces = [];
  /** @type {(() => void)[]} */
  #sleepers = [];
  /** @type {AbortController | undefined} Of the request that is under way. */
  #controller;
  #wanted = 0;
  /** The size of the file, or of the part of it that has the picture, once that is known. */
  #end = Infinity;
  #url;
  size = 0;
  /** @type {Header | undefined} */
  header;
  /** @type {unknown} Why it ended early, if it did. */
  error;

  /** @param {string} url */
  constructor(url) {
    this.#url = url;
  }

  /** Whether all that is wanted is there, or will never be. */
  get isDone() {
    return Boolean(this.error) || this.size >= Math.min(this.#wanted, this.#end);
  }

  get bytes() {
    if (this.#pieces.length !== 1) this.#pieces = [join(this.#pieces)];
    return this.#pieces[0].subarray(0, Math.min(this.#wanted, this.#end));
  }

  /** @param {number} count How many bytes from the start to have. */
  async want(count) {
    this.#wanted = count;
    if (this.#controller) return;
    const controller = new AbortController();
    this.#controller = controller;
    try {
      while (!this.isDone) await this.#fetch(controller.signal);
    } catch (error) {
      if (!controller.signal.aborted) this.error = error;
    }
    if (this.#controller === controller) this.stop();
  }

  /** Hang up, and keep what has come. */
  stop() {
    this.#controller?.abort();
    this.#controller = undefined;
    this.#wake();
  }

  /**
   * Wait for more than `size` bytes, or for the end.
   * @param {number} size
   */
  async beyond(size) {
    while (this.size <= size && !this.isDone && this.#controller)
      await new Promise((resolve) => this.#sleepers.push(() => resolve(undefined)));
  }

  #wake() {
    for (const wake of this.#sleepers.splice(0)) wake();
  }

  /** @param {AbortSignal} signal */
  async #fetch(signal) {
    const [start, end] = [this.size, this.#wanted];
    const range = `bytes=${start}-${end < Infinity ? end - 1 : ""}`;
    const response = await fetch(this.#url, {
      signal,
      headers: start || end < Infinity ? { Range: range } : {},
    });
    if (response.status !== BEYOND_THE_END && !response.ok)
      throw new Error(`HTTP ${response.status} for ${this.#url}`);
    const isRange = response.status === PARTIAL_CONTENT;
    const reader = response.ok ? response.body?.getReader() : undefined;
    // A server that knows no ranges starts again.
    for (let place = isRange ? start : 0; !this.isDone; ) {
      const piece = (await reader?.read())?.value;
      signal.throwIfAborted();
      if (!piece) {
        if (!isRange || this.size < end) this.#end = Math.min(this.#end, this.size);
        return;
      }
      this.#take(piece.subarray(this.size - place));
      place += piece.length;
    }
  }

  /** @param {Uint8Array} piece */
  #take(piece) {
    this.#pieces.push(piece);
    this.size += piece.length;
    try {
      this.header ??= readHeader(new Reader(this.bytes));
      this.#end = this.header.annex?.start ?? this.#end;
    } catch {
      // The header is not whole yet, or the decoder will say what is wrong with it.
    }
    this.#wake();
  }
}
