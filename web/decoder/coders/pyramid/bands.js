import { bitLength, ceilShift, clamp } from "../../arithmetic.js";

/** @import { Shape } from "../../shape.js" */
/** @import { Sheared } from "./vector/layout.js" */

// A coefficient's state is one integer, with `near` in the low bits and `far` above.
const FAR_SHIFT = 11;
const COUNTER = (1 << FAR_SHIFT) - 1;
const SIGNIFICANT = 1 << 23;
const BOTH_COUNTERS = 1 + (1 << FAR_SHIFT);
// Engines fold a module's own constants into a loop, but load exported ones at each use.
export const STATE = { FAR_SHIFT, COUNTER, SIGNIFICANT };

const MARGIN = 2;
const MAX_LEVELS = 6;
const THRESHOLDS = [64, 70, 76, 83, 91, 99, 108, 117];
const GAINS = {
  luma: [12, 20, 28, 36, 44, 52, 7, 13, 20, 28, 36, 44, 1, 6, 13, 21, 29, 37],
  chroma: [3, 11, 19, 27, 35, 44, -2, 4, 12, 20, 28, 36, -7, -3, 4, 12, 20, 28],
  plain: [6, 13, 21, 29, 37, 45, 0, 6, 14, 22, 30, 38, -5, -1, 7, 15, 23, 31],
};

/** @param {Shape} shape */
export function levelCount({ height, width }) {
  return clamp(bitLength(Math.min(height, width)) - 3, 0, MAX_LEVELS);
}

/** Its arrays have a margin, so that no neighbour needs a test. */
export class Band {
  planes = 0;
  plane = 0;
  isFinished = false;
  /** @type {Band | undefined} The same band, one level finer. */
  child;
  /** @type {Sheared | undefined} What the vector coder has made of it. */
  sheared;
  /** @type {Band[]} The others whose `far` this one raises. */
  peers = [];
  /** @type {Band[]} The same band in the two channels before. */
  earlier = [];

  /**
   * @param {Shape} shape
   * @param {number} level
   * @param {number} channel
   * @param {number} orientation
   * @param {boolean} colour
   */
  constructor(shape, level, channel, orientation, colour) {
    this.level = level;
    this.channel = channel;
    this.orientation = orientation;
    this.step = levelCount(shape) ? 2 : 1;
    this.height = ceilShift(ceilShift(shape.height, level) - (orientation >> 1), this.step - 1);
    this.width = ceilShift(ceilShift(shape.width, level) - (orientation & 1), this.step - 1);
    const gains = GAINS[!colour || channel > 2 ? "plain" : channel ? "chroma" : "luma"];
    this.gain = gains[MAX_LEVELS * ((orientation + 1) >> 1) + level];
    this.stride = this.width + 2 * MARGIN;
    this.blocksAcross = ceilShift(this.width, 3);
    this.states = new Int32Array(this.stride * (this.height + 2 * MARGIN));
    this.signs = new Int8Array(this.states.length);
    /** Twice the magnitude, plus `2**n` if `n` is the plane of its last bit. */
    this.magnitudes = new Int32Array(this.states.length);
    this.active = new Uint8Array(this.blocksAcross * ceilShift(this.height, 3));
    /** Flags as well, 32 to a word, so that a pass visits only its candidates. */
    this.words = ceilShift(this.width, 5);
    this.significant = new Int32Array(this.words * this.height);
    this.coded = new Int32Array(this.words * this.height);
  }

  /** @param {number} y */
  rowStart(y) {
    return (y + MARGIN) * this.stride + MARGIN;
  }

  get threshold() {
    const key = this.gain + 8 * (this.plane + 1);
    return THRESHOLDS[key & 7] * 2 ** (key >> 3);
  }

  /**
   * @param {Band} other
   * @param {number} weight
   */
  influence(other, weight) {
    return ((Math.min((2 * weight * this.threshold) / other.threshold, 200) + 1) >> 1) << FAR_SHIFT;
  }

  /** @param {number} plane */
  enterPlane(plane) {
    const { states } = this;
    this.plane = plane;
    this.coded.fill(0);
    for (let i = 0; i < states.length; i++) {
      // Each counter becomes 2 * min(counter, 255), both at once and with no branch.
      const state = states[i];
      const isOver = ((state >> 8) | (state >> 9)) & BOTH_COUNTERS;
      states[i] =
        (state & SIGNIFICANT) | (((state | ((isOver << 8) - isOver)) & (255 * BOTH_COUNTERS)) << 1);
    }
  }
}

/**
 * @param {Shape} shape
 * @param {boolean} colour
 */
export function makeBands(shape, colour) {
  const levels = levelCount(shape);
  /** @type {Map<string, Band>} */
  const bands = new Map();
  /** @type {(...key: number[]) => Band[]} */
  const find = (...key) => [bands.get(key.join()) ?? []].flat();
  for (let level = Math.max(levels - 1, 0); level >= 0; level--) {
    for (let channel = 0; channel < shape.channels; channel++) {
      for (let orientation = +(level < levels - 1); orientation < (levels ? 4 : 1); orientation++) {
        bands.set(
          [level, channel, orientation].join(),
          new Band(shape, level, channel, orientation, colour),
        );
      }
    }
  }
  for (const band of bands.values()) {
    const { level, channel, orientation } = band;
    const siblings = [1, 2, 3].filter((other) => orientation && other !== orientation);
    [band.child] = find(level - 1, channel, orientation);
    band.earlier = [1, 2].flatMap((step) => find(level, channel - step, orientation));
    band.peers = [1, 2].flatMap((step) => find(level, channel + step, orientation));
    band.peers.push(...siblings.flatMap((other) => find(level, channel, other)));
  }
  return [...bands.values()];
}
