import { join } from "../decoder/container/fields.js";

/** A file as far as it has come. */
export class Download {
  /** @type {Uint8Array[]} */
  #pieces = [];
  #wake = () => {};
  size = 0;
  isDone = false;
  /** @type {unknown} Why it ended early, if it did. */
  error;

  /**
   * @param {string} url
   * @param {number} maxBytes
   * @param {AbortSignal} signal
   */
  constructor(url, maxBytes, signal) {
    this.done = this.#run(url, maxBytes, signal)
      .catch((error) => {
        this.error = error;
      })
      .then(() => {
        this.isDone = true;
        this.#wake();
      });
  }

  get bytes() {
    this.#pieces = [join(this.#pieces)];
    return this.#pieces[0];
  }

  /**
   * Wait for more than `size` bytes, or for the end.
   * @param {number} size
   */
  async beyond(size) {
    while (this.size <= size && !this.isDone) {
      await new Promise((resolve) => {
        this.#wake = () => resolve(undefined);
      });
    }
  }

  /**
   * @param {string} url
   * @param {number} maxBytes
   * @param {AbortSignal} signal
   */
  async #run(url, maxBytes, signal) {
    const response = await fetch(url, { signal });
    if (!response.ok || !response.body) throw new Error(`HTTP ${response.status} for ${url}`);
    const reader = response.body.getReader();
    while (this.size < maxBytes) {
      const { value } = await reader.read();
      if (!value) return;
      this.#pieces.push(value.subarray(0, maxBytes - this.size));
      this.size = Math.min(this.size + value.length, maxBytes);
      this.#wake();
    }
    await reader.cancel();
  }
}
