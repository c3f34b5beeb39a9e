import { bisect, clamp, floorShift, multiplyDivide, roundShift, sumOf } from "../../arithmetic.js";
import { MAX_LOGIT, SQUASH } from "../../entropy/range-decoder.js";
import { TruncatedError } from "../../errors.js";
import { exp } from "./logarithms.js";

/** @import { RangeDecoder } from "../../entropy/range-decoder.js" */

const REACH = 1535 * 2 ** 15;

/** @param {number} place */
function below(place) {
  const i = (place + REACH) >> 16;
  return 65536 * SQUASH[i] + (SQUASH[i + 1] - SQUASH[i]) * ((place + REACH) & 65535);
}

/** @param {number} place */
function pull(place) {
  const mass = below(place);
  return multiplyDivide(multiplyDivide(mass >>> 2, 2 ** 32 - mass, 2 ** 30), place, 2 ** 22);
}

export class Bump {
  share = 0;

  /**
   * @param {Int32Array} weights Pairs of a gate and a width.
   * @param {number[]} entries
   * @param {number} centre
   * @param {number} guess
   */
  constructor(weights, entries, centre, guess) {
    this.weights = weights;
    this.entries = entries;
    this.centre = centre;
    this.gate = sumOf(entries, (entry) => weights[2 * entry]) >> 8;
    const width = sumOf(entries, (entry) => weights[2 * entry + 1]) >> 8;
    this.sharpness = exp(8960 - clamp(guess - 256 + width, 256, 6400));
  }

  /** @param {number} edge */
  place(edge) {
    return clamp(floorShift((edge - this.centre) * this.sharpness, 13), -REACH, REACH - 1);
  }

  /**
   * @param {number} lowerEdge
   * @param {number} upperEdge
   * @param {number} inverse
   */
  learn(lowerEdge, upperEdge, inverse) {
    const { weights, share } = this;
    const [lower, upper] = [this.place(lowerEdge), this.place(upperEdge)];
    const credit = floorShift(floorShift(share * (below(upper) - below(lower)), 21) * inverse, 32);
    const widening = floorShift(
      floorShift(share * (pull(lower) - pull(upper)), 21) * floorShift(inverse, 16),
      16,
    );
    const changes = [credit - 4 * share, clamp(widening, -(2 ** 18), 2 ** 18)];
    for (const entry of this.entries) {
      for (let i = 0; i < 2; i++)
        weights[2 * entry + i] = clamp(
          weights[2 * entry + i] + roundShift(changes[i], 6),
          -MAX_LOGIT,
          MAX_LOGIT,
        );
    }
  }
}

/**
 * @param {RangeDecoder} decoder
 * @param {Bump[]} bumps
 * @param {{low: number, high: number}} range
 * @param {number} step
 */
export function readValue(decoder, bumps, { low, high }, step) {
  const largest = Math.max(...bumps.map(({ gate }) => gate));
  const raws = bumps.map(({ gate }) => exp(Math.max(gate - largest + 3584, 0)));
  const sum = sumOf(raws, Number);
  for (const [i, raw] of raws.entries()) bumps[i].share = (raw * Math.floor(2 ** 28 / sum)) >> 14;
  const expected = roundShift(
    Math.floor(sumOf(bumps, ({ centre }, i) => raws[i] * centre) / sum),
    4,
  );

  const first = expected - step * Math.ceil((expected - low) / step);
  const bins = (expected - first) / step + 1 + Math.ceil((high - expected) / step);
  const edge = (/** @type {number} */ bin) => 16 * (first - (step >> 1) + bin * step) - 8;
  const counts = (/** @type {number} */ bin) =>
    floorShift(
      sumOf(bumps, (bump) => bump.share * below(bump.place(edge(bin)))),
      21,
    ) +
    bin * (Math.floor(65536 / bins) + 1);
  const base = counts(0);
  const used = counts(bins) - base;
  const total = used + (used >> 7);
  const count = decoder.peek(total);
  if (count >= used) throw new TruncatedError();
  const bin = bisect(bins, base + count, counts);
  const start = counts(bin);
  const size = counts(bin + 1) - start;
  decoder.consume(start - base, size, total);
  decoder.stopIfExhausted();
  for (const bump of bumps) bump.learn(edge(bin), edge(bin + 1), Math.floor(2 ** 48 / size));
  return { value: clamp(first + bin * step, low, high), expected };
}
