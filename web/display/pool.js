/** @import { Jobs } from "./rendering.js" */

const MOST_WORKERS = 4;
/** A job for more samples than this may take seconds. */
const MOST_LIGHT_SAMPLES = 2 ** 21;

/** A few workers, which all the pictures of a page share. Heavy jobs never take the last. */
export class Pool {
  /** @type {Worker[]} */
  #idle = [];
  /** @type {{cost: number, start: () => void}[]} The cheapest come first. */
  #waiting = [];
  #running = { all: 0, heavy: 0 };
  #size = Math.min((navigator.hardwareConcurrency || 1) + 1, MOST_WORKERS);
  #makeWorker;

  /** @param {() => Worker} makeWorker */
  constructor(makeWorker) {
    this.#makeWorker = makeWorker;
  }

  /** Start a worker ahead of its first job. */
  warm() {
    if (this.#running.all < this.#size && !this.#idle.length) this.#idle.push(this.#start());
  }

  /**
   * @template {keyof Jobs} Name
   * @param {Name} name
   * @param {Parameters<Jobs[Name]>[0]} job
   * @param {AbortSignal} signal Ends the job, even in the middle.
   * @param {number} cost How many samples it decodes.
   * @returns {Promise<Awaited<ReturnType<Jobs[Name]>>>}
   */
  async run(name, job, signal, cost = 0) {
    await new Promise((resolve) => {
      this.#waiting.push({ cost, start: () => resolve(undefined) });
      this.#waiting.sort((first, second) => first.cost - second.cost);
      this.#advance();
    });
    try {
      signal.throwIfAborted();
      const worker = this.#idle.pop() ?? this.#start();
      const { result, error } = await ask(worker, { name, job }, signal);
      this.#idle.push(worker);
      if (error) throw Object.assign(new Error(), error);
      return result;
    } finally {
      this.#count(cost, -1);
      this.#advance();
    }
  }

  #advance() {
    const { all, heavy } = this.#running;
    const [next] = this.#waiting;
    if (!next || all === this.#size) return;
    if (next.cost > MOST_LIGHT_SAMPLES && heavy === this.#size - 1) return;
    this.#count(next.cost, 1);
    this.#waiting.shift()?.start();
    this.#advance();
  }

  /**
   * @param {number} cost
   * @param {number} change
   */
  #count(cost, change) {
    this.#running.all += change;
    if (cost > MOST_LIGHT_SAMPLES) this.#running.heavy += change;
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
 * @param {object} job
 * @param {AbortSignal} signal
 * @returns {Promise<{result: any, error?: object}>}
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
