import { clamp, floorShift, listOf, multiplyDivide, roundShift } from "../../arithmetic.js";
import { Repeats } from "./repeats.js";

/** @import { Distribution } from "./distribution.js" */
/** @import { Header } from "./index.js" */

const TEXTURES = 45;
const SCALE_WEIGHTS = [12000, 12000, 16000, 12000, 2000, 4000, 0, 0, 0, 0];
const CLUES = SCALE_WEIGHTS.length;
const MAX_WEIGHT = 2 ** 24;
export const MAX_SCALE = 2 ** 27;
/** Below this sum of squared features, doubles are exact. */
const SAFE_ENERGY = 2 ** 46;

/** Predicts a sample from `features`, and the size of its error from `clues`. */
export class Learner {
  scaleWeights = new Int32Array(listOf(4, () => SCALE_WEIGHTS).flat());
  clues = new Int32Array(CLUES);
  updates = 0;
  meanSize = 2 ** 20;
  entrySize = 256;
  missSize = 256;
  energy = 0;
  textureStart = 0;
  phaseStart = 0;
  scaleStart = 0;

  /**
   * @param {Header} header
   * @param {number[]} firstWeights
   */
  constructor({ hashed, wide }, firstWeights) {
    this.wide = wide;
    this.repeats = new Repeats(hashed);
    this.features = new Int32Array(firstWeights.length);
    /** The common set, then one for each texture, then one for each phase. */
    this.weights = new Int32Array((1 + TEXTURES + 4) * firstWeights.length);
    this.weights.set(firstWeights);
  }

  /** @param {number} i */
  weightOf(i) {
    return (
      this.weights[i] + this.weights[this.textureStart + i] + this.weights[this.phaseStart + i]
    );
  }

  /**
   * @param {number} texture
   * @param {number} phase
   */
  predict(texture, phase) {
    const { features } = this;
    this.textureStart = (1 + texture) * features.length;
    this.phaseStart = (1 + TEXTURES + phase) * features.length;
    let sum = 0;
    let energy = 0;
    for (let i = 0; i < features.length; i++) {
      sum += this.weightOf(i) * features[i];
      energy += features[i] * features[i];
    }
    this.energy = energy;
    if (energy < SAFE_ENERGY) return roundShift(sum, 20);
    return Number(
      features.reduce(
        (sum, feature, i) => sum + BigInt(feature) * BigInt(this.weightOf(i)),
        1n << 19n,
      ) >> 20n,
    );
  }

  /** @param {number} set */
  predictScale(set) {
    this.scaleStart = set * CLUES;
    let sum = 0;
    for (let i = 0; i < CLUES; i++) sum += this.scaleWeights[this.scaleStart + i] * this.clues[i];
    return Math.min(floorShift(sum, 16) + 16, MAX_SCALE) | 0;
  }

  /**
   * @param {number} miss
   * @param {number} scale
   */
  stepFor(miss, scale) {
    const rate = 128 + (512 >> Math.min(this.updates >> 10, 16));
    const push = Math.min(Math.abs(miss), scale >> 2, 2 ** 24) * rate;
    if (this.energy < SAFE_ENERGY && scale < 2 ** 26) {
      return multiplyDivide(push, 2 ** 28, this.energy + 1024 + floorShift(scale * scale, 3));
    }
    const energy = this.features.reduce((sum, feature) => sum + BigInt(feature) ** 2n, 0n);
    return Number((BigInt(push) << 28n) / (energy + 1024n + ((BigInt(scale) ** 2n) >> 3n)));
  }

  /**
   * @param {number} miss
   * @param {number} excess
   * @param {Distribution} distribution
   */
  learn(miss, excess, { scale, reciprocal }) {
    const { features, weights, textureStart, phaseStart, scaleWeights, scaleStart } = this;
    const step = Math.sign(miss) * this.stepFor(miss, scale);
    for (let i = 0; step && i < features.length; i++) {
      const halves = floorShift(step * features[i], 19) | 0;
      nudge(weights, i, (halves + 1) >> 1, -MAX_WEIGHT);
      nudge(weights, textureStart + i, (halves + 2) >> 2, -MAX_WEIGHT);
      if (this.wide) nudge(weights, phaseStart + i, (halves + 4) >> 3, -MAX_WEIGHT);
    }
    const pull = floorShift(
      floorShift(clamp(excess, -3 * scale, 3 * scale) * reciprocal, 28) * reciprocal,
      12,
    );
    for (let i = 0; i < CLUES; i++) {
      nudge(
        scaleWeights,
        scaleStart + i,
        roundShift(pull * Math.min(this.clues[i], 4 * scale), 34) | 0,
        0,
      );
    }
    this.updates++;
  }
}

/**
 * @param {Int32Array} weights
 * @param {number} i
 * @param {number} change
 * @param {number} least
 */
function nudge(weights, i, change, least) {
  weights[i] = clamp(weights[i] + change, least, MAX_WEIGHT);
}
