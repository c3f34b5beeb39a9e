import { clamp, floorShift, listOf } from "../../arithmetic.js";
import { MARGIN } from "./layout.js";
import { MAX_SCALE } from "./learner.js";

/** @import { Distribution } from "./distribution.js" */
/** @import { Header, Intervals } from "./index.js" */
/** @import { Layout } from "./layout.js" */
/** @import { Learner } from "./learner.js" */
/**
 * What a plane reads. `earlier` has the last two turns.
 * @typedef {{prior: Int32Array, oldSize: Int32Array, likeness?: Int32Array, otherPriors:
 *   Int32Array[], earlier: Plane[], green?: Plane, right: Uint8Array}} Inputs
 */

const COLUMN_MARGIN = 4;
const FIRST_SIZE = 256;
const PRIOR_TAPS = 8;
const { abs } = Math;

/** One channel of one frame. A sample is `at` in arrays with margins, and `i` in the others. */
export class Plane {
  /**
   * @param {Header} header
   * @param {Layout} layout
   * @param {number} channel
   * @param {Inputs} inputs
   */
  constructor(header, layout, channel, inputs) {
    const { zeros } = layout;
    const { green, earlier } = inputs;
    this.header = header;
    this.layout = layout;
    this.channel = channel;
    this.inputs = inputs;
    this.result = zeros.slice();
    this.change = zeros.slice();
    this.code = zeros.slice();
    this.size = zeros.slice().fill(FIRST_SIZE);
    this.column = new Int32Array(layout.width + 2 * COLUMN_MARGIN).fill(FIRST_SIZE);
    this.green = green?.result ?? zeros;
    this.greenCode = green?.code ?? zeros;
    this.lastSize = earlier.at(-1)?.size ?? zeros;
    this.lastCode = earlier.at(-1)?.code ?? zeros;
    this.olderCode = earlier.at(-2)?.code ?? zeros;
    this.ownTaps = layout.causal.subarray(0, header.wide ? 22 : 12);
    this.turnTaps = layout.around.subarray(0, header.wide ? 9 : 5);
    this.likenessTaps = layout.around.subarray(0, inputs.likeness ? this.turnTaps.length + 4 : 0);
  }

  firstWeights() {
    const { bare, nested } = this.header;
    const { earlier, otherPriors } = this.inputs;
    const own = bare ? [314573, 314573, -314573, 104858] : nested ? [209715, 209715] : [];
    const count =
      this.ownTaps.length + earlier.length * this.turnTaps.length + this.likenessTaps.length;
    const prior = listOf(bare ? 0 : PRIOR_TAPS + otherPriors.length, (i) =>
      nested && i < 4 ? 419430 : 0,
    );
    return [...listOf(count, (i) => own[i] ?? 0), ...prior];
  }

  /**
   * @param {Learner} learner
   * @param {Distribution} distribution
   * @param {Intervals} intervals
   * @param {Uint8Array} [skipped]
   */
  decode(learner, distribution, intervals, skipped) {
    const { layout, result, change, code, size, column } = this;
    const { height, width, stride } = layout;
    const outputs = [result, change, code, size];
    for (let y = 0, i = 0; y < height; y++) {
      const start = layout.rowStart(y);
      for (const plane of outputs) plane.fill(plane[start - stride], start - MARGIN, start);
      for (let x = 0, at = start; x < width; x++, at++, i++) {
        for (let up = at - stride; !y && up > 0; up -= stride) {
          for (const plane of outputs) plane.fill(plane[at - 1], up, up + MARGIN);
        }
        const skippedBefore = skipped ? skipped[x ? i - 1 : i] + skipped[y ? i - width : i] : 0;
        const base = this.green[at] + this.inputs.prior[at];
        if (skipped?.[i] && skippedBefore === 2)
          distribution.centre = base + this.causal(change, at);
        else this.predict(learner, distribution, at, y, x);
        if (skipped?.[i]) {
          result[at] = clamp(
            distribution.centre,
            16 * this.header.lowest,
            16 * this.header.highest,
          );
          code[at] = code[at - 1];
          size[at] = learner.entrySize;
          if (this.header.bare) intervals.estimate[i] = result[at];
        } else {
          this.readSample(learner, distribution, intervals, at, i);
          column[x + COLUMN_MARGIN] += (size[at] - column[x + COLUMN_MARGIN]) >> 2;
          if (skippedBefore) learner.entrySize += (size[at] - learner.entrySize) >> 4;
        }
        change[at] = result[at] - base;
        distribution.decoder.stopIfExhausted();
      }
      for (const plane of outputs)
        plane.fill(plane[start + width - 1], start + width, start + width + MARGIN);
    }
    for (const plane of outputs) layout.repeatEdges(plane);
  }

  /**
   * @param {Int32Array} plane
   * @param {number} at
   */
  causal(plane, at) {
    return (plane[at - 1] + plane[at - this.layout.stride]) >> 1;
  }

  /**
   * @param {Learner} learner
   * @param {number} at
   */
  gatherFeatures({ features, meanSize }, at) {
    const { bare, colour } = this.header;
    const { earlier, likeness, prior, otherPriors } = this.inputs;
    const { around, stride } = this.layout;
    let count = gather(
      features,
      0,
      this.change,
      at,
      this.ownTaps,
      bare ? this.causal(this.change, at) : 0,
      0,
    );
    for (const { change, channel } of earlier) {
      count = gather(
        features,
        count,
        change,
        at,
        this.turnTaps,
        bare ? this.causal(change, at) : 0,
        +(colour && channel === 1),
      );
    }
    if (likeness)
      count = gather(
        features,
        count,
        likeness,
        at,
        this.likenessTaps,
        this.causal(likeness, at),
        0,
      );
    if (bare) return;
    const limit = (64 + floorShift(meanSize, 15)) | 0;
    for (let tap = 1; tap <= PRIOR_TAPS; tap++)
      features[count++] = clamp(prior[at + around[tap]] - prior[at], -limit, limit) >> 1;
    for (let i = 0; i < otherPriors.length; i++) {
      const other = otherPriors[i];
      const curve =
        other[at - 1] + other[at - stride] + other[at + 1] + other[at + stride] - 4 * other[at];
      const isGreen = i + +(i >= this.channel) === 1;
      features[count++] = clamp(curve, -4 * limit, 4 * limit) >> (3 + +isGreen);
    }
  }

  /**
   * @param {number} at
   * @param {number} usual
   */
  textureAt(at, usual) {
    const { result } = this;
    const up = at - this.layout.stride;
    const top = up - this.layout.stride;
    const west = result[at - 1],
      north = result[up],
      northWest = result[up - 1],
      northEast = result[up + 1];
    const along = 24 + abs(west - result[at - 2]) + abs(north - northWest) + abs(northEast - north);
    const across =
      24 + abs(west - northWest) + abs(north - result[top]) + abs(northEast - result[top + 1]);
    const rising =
      24 + abs(west - north) + abs(north - result[top + 1]) + abs(result[at - 2] - northWest);
    const falling =
      24 + abs(west - result[up - 2]) + abs(north - result[top - 1]) + abs(northEast - result[top]);
    const strength = +(3 * (along + across) > usual) + +(along + across > usual);
    const lean =
      +(2 * along > 5 * across) +
      +(2 * along > 3 * across) +
      +(3 * along > 2 * across) +
      +(5 * along > 2 * across);
    return 15 * strength + 3 * lean + +(2 * rising > 3 * falling) + +(3 * rising > 2 * falling);
  }

  /** @param {number} at */
  activityAt(at) {
    const { bare } = this.header;
    const { stride } = this.layout;
    const plane = bare ? this.change : this.inputs.prior;
    const west = plane[at - 1],
      east = plane[at + 1],
      north = plane[at - stride],
      south = plane[at + stride];
    const northWest = plane[at - stride - 1];
    if (bare)
      return abs(west - northWest) + abs(north - northWest) + abs(north - plane[at - stride + 1]);
    const slope = (abs(west - east) + abs(north - south)) >> 1;
    return abs(2 * plane[at] - west - east) + abs(2 * plane[at] - north - south) + slope;
  }

  /**
   * @param {Learner} learner
   * @param {Distribution} distribution
   * @param {number} at
   * @param {number} y
   * @param {number} x
   */
  predict(learner, distribution, at, y, x) {
    const { size, lastSize, column } = this;
    const { bare, lowest, highest } = this.header;
    const { prior, oldSize } = this.inputs;
    const { stride } = this.layout;
    const { clues, meanSize } = learner;
    this.gatherFeatures(learner, at);
    const linear = learner.predict(
      this.textureAt(at, floorShift(meanSize, 12)),
      2 * (y & 1) + (x & 1),
    );
    const base = this.green[at] + prior[at] + (bare ? this.causal(this.change, at) : 0);
    distribution.centre = clamp(base + linear, 16 * lowest, 16 * highest) | 0;
    const activity = this.activityAt(at);
    const up = at - stride,
      down = at + stride,
      own = x + COLUMN_MARGIN;
    clues[0] = this.causal(size, at);
    clues[1] = (size[up - 1] + size[up + 1] + size[at - 2] + size[up - stride]) >> 2;
    clues[2] = (column[own - 2] + column[own - 1] + column[own + 1] + column[own + 2]) >> 2;
    clues[3] = floorShift(
      13 * (column[own - 4] + column[own - 3] + column[own] + column[own + 3] + column[own + 4]),
      6,
    );
    clues[4] = bare ? 4 * activity : Math.min(4 * activity, floorShift(meanSize, 10));
    clues[5] = floorShift(meanSize, 13);
    clues[6] = lastSize[at];
    clues[7] = (lastSize[up] + lastSize[at - 1] + lastSize[at + 1] + lastSize[down]) >> 2;
    clues[8] = Math.min(16 * abs(linear), MAX_SCALE);
    clues[9] = (oldSize[at + 1] + oldSize[down - 1] + oldSize[down] + oldSize[down + 1]) >> 2;
    distribution.scale = learner.predictScale(
      +(activity > 24) + +(activity > 72) + +(activity > 216),
    );
    distribution.reciprocal = Math.floor(2 ** 40 / distribution.scale);
  }

  /**
   * @param {Learner} learner
   * @param {Distribution} distribution
   * @param {Intervals} intervals
   * @param {number} at
   * @param {number} i
   */
  readSample(learner, distribution, intervals, at, i) {
    const { lowest, highest, bound, nested, hashed } = this.header;
    const { right } = this.inputs;
    const { repeats } = learner;
    distribution.lower = nested ? clamp(intervals.lower[i], lowest, highest) : lowest;
    distribution.upper = nested ? clamp(intervals.upper[i], distribution.lower, highest) : highest;
    if (nested) distribution.expect();
    const oldError = nested ? distribution.error : 0;
    const oldSize = nested ? distribution.size : distribution.scale;
    const hash = (Math.imul(this.olderCode[at], 0x01000193) + this.lastCode[at]) | 0;
    repeats.find(this.code, at, this.layout.causal, this.greenCode[at], right[i], hash);
    if (distribution.upper - distribution.lower > 2 * bound) {
      distribution.narrow(repeats);
      distribution.decoder.stopIfExhausted();
    }
    distribution.expect();
    const { lower, upper, error, size } = distribution;
    intervals.estimate[i] = this.result[at] = clamp(
      distribution.centre + error,
      16 * lower,
      16 * upper,
    );
    intervals.lower[i] = lower;
    intervals.upper[i] = upper;
    intervals.bound[i] = bound;
    intervals.error[i] = size;
    const code = clamp((this.result[at] + 8) >> 4, upper - bound, lower + bound);
    this.code[at] = code - this.greenCode[at];
    right[i] = +(repeats.code === code);
    repeats.remember(code);
    if (hashed && right[i]) this.size[at] = (size + learner.missSize) >> 1;
    else {
      this.size[at] = size;
      learner.missSize += (size - learner.missSize) >> 4;
      learner.learn(error - oldError, size - oldSize, distribution);
    }
    learner.meanSize += floorShift(4096 * this.size[at] - learner.meanSize, 10);
  }
}

/**
 * @param {Int32Array} features
 * @param {number} count
 * @param {Int32Array} plane
 * @param {number} at
 * @param {Int32Array} taps
 * @param {number} base
 * @param {number} shift
 */
function gather(features, count, plane, at, taps, base, shift) {
  for (let tap = 0; tap < taps.length; tap++)
    features[count + tap] = (plane[at + taps[tap]] - base) >> shift;
  return count + taps.length;
}
