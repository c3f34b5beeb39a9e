import { clamp, floorShift, roundShift } from "../arithmetic.js";
import { MAX_LOGIT, squash } from "./range-decoder.js";

/** @import { RangeDecoder } from "./range-decoder.js" */

/** Set one of `contexts` for each table, then read a bit. Each question has entries of its own. */
export class ContextSumModel {
  /**
   * @param {number[]} sizes
   * @param {number[]} priors
   * @param {number} leastVariance
   */
  constructor(sizes, priors, leastVariance, questions = 1) {
    this.leastVariance = leastVariance;
    this.questions = questions;
    this.contexts = new Int32Array(sizes.length);
    this.entries = new Int32Array(sizes.length);
    this.logits = new Int32Array(questions * sizes.reduce((sum, size) => sum + size));
    this.variances = this.logits.slice();
    this.starts = new Int32Array(sizes.length + 1);
    for (const [table, size] of sizes.entries()) {
      this.starts[table + 1] = this.starts[table] + size * questions;
      this.variances.fill(priors[table] << 16, this.starts[table], this.starts[table + 1]);
    }
  }

  /** @param {RangeDecoder} decoder */
  read(decoder, question = 0) {
    const { contexts, entries, starts, logits, variances } = this;
    let logit = 0;
    let variance = 0;
    for (let table = 0; table < entries.length; table++) {
      entries[table] = starts[table] + contexts[table] * this.questions + question;
      logit += logits[entries[table]];
      variance += variances[entries[table]];
    }
    const probability = squash(logit);
    const bit = decoder.bit(probability);
    const curvature = (probability * (65536 - probability)) >> 16;
    const gain = Math.floor(2 ** 32 / (65536 + floorShift(curvature * variance, 24)));
    const step = roundShift((65536 * bit - probability) * gain, 16);
    const evidence = (curvature * gain) >> 16;
    for (let table = 0; table < entries.length; table++) {
      const entry = entries[table];
      const own = variances[entry];
      logits[entry] = clamp(logits[entry] + roundShift(own * step, 24), -MAX_LOGIT, MAX_LOGIT);
      variances[entry] = Math.max(
        own - floorShift(floorShift(own * evidence, 16) * own, 24),
        this.leastVariance,
      );
    }
    return bit;
  }
}
