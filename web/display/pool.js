/** @import { Job, Rendering } from "./rendering.js" */

const MOST_WORKERS = 4;

/** A few workers, which all the pictures of a page share. */
export class Pool {
  /** @type {Worker[]} */
  #idle = [];
  /** @type {((value?: unknown) => void)[]} */
  #waiting = [];
  #free = Math.min(navigator.hardwareConcurrency || 1, MOST_WORKERS);
  #makeWorker;

  /** @param {() => Worker} makeWorker */
  constructor(makeWorker) {
    this.#makeWorker = makeWorker;
  }

  /** Start a worker ahead of its first job. */
  warm() {
    if (this.#free && !this.#idle.length) this.#idle.push(this.#start());
  }

  /**
   * @param {Job} job
   * @param {AbortSignal} signal Ends the job, even in the middle.
   * @returns {Promise<Rendering>}
   */
  async render(job, signal) {
    if (this.#free) this.#free--;
    else await new Promise((resolve) => this.#waiting.push(resolve));
    try {
      signal.throwIfAborted();
      const worker = this.#idle.pop() ?? this.#start();
      const { rendering, error } = await ask(worker, job, signal);
      this.#idle.push(worker);
      if (error) throw Object.assign(new Error(), error);
      return rendering;
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }

  #start() {
    const worker = this.#makeWorker();
    // One that fails to load while idle would never answer.
    worker.addEventListener("error", () => {
      this.#idle = this.#idle.filter((other) => other !== worker);
    });
    return worker;
  }
}

/**
 * @param {Worker} worker
 * @param {Job} job
 * @param {AbortSignal} signal
 * @returns {Promise<{rendering: Rendering, error?: object}>}
 */
function ask(worker, job, signal) {
  return new Promise((resolve, reject) => {
    function fail() {
      worker.terminate();
      reject(signal.reason ?? new Error("the decoder's worker failed"));
    }
    signal.addEventListener("abort", fail);
    worker.onerror = fail;
    worker.onmessage = ({ data }) => {
      signal.removeEventListener("abort", fail);
      resolve(data);
    };
    worker.postMessage(job);
  });
}

/**
 * @param {HTMLCanvasElement} canvas
 * @param {Rendering["frames"][0]} frame
 */
export function drawOn(canvas, { width, height, pixels }) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  canvas.getContext("2d")?.putImageData(new ImageData(pixels, width, height), 0, 0);
}
