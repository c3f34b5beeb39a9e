// The model of the vector coder, for one group of sixteen coefficients. All of it wraps at 16 bits.

import { TruncatedError } from "../../../errors.js";
import { Sheared } from "./layout.js";

const LANES = 16;
const [PARENT, BIAS, BY_MEAN, LEAN, SLOW, QUICK] = [15, 16, 17, 18, 19, 20];
export const TERMS = 21;
const THRESHOLD = 2048;
const SLOTS = 4096;
const FIVE_EIGHTHS = 20480;
/** For each term of the taps: its first tap, and its second if it has one. */
const TAPS_OF_TERM = [
  [0],
  [1],
  [2],
  [3],
  [4],
  [5, 6],
  [7, 8],
  [9],
  [10],
  [11],
  [12],
  [13],
  [14],
  [15, 16],
  [17, 18],
];
const MEAN_TERMS = 7;

/**
 * @param {number} first
 * @param {number} second
 */
function times(first, second) {
  return (Math.imul(first, second) + 16384) >> 15;
}

/** @param {number} value */
function wrapped(value) {
  return (value << 16) >> 16;
}

/**
 * `clamp` without a branch, which the processor could not predict here.
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
function within(value, least, most) {
  const raised = value - ((value - least) & ((value - least) >> 31));
  return raised + ((most - raised) & ((most - raised) >> 31));
}

/** @param {number} fraction */
function fourthPower(fraction) {
  const square = times(fraction, fraction);
  return times(square, square);
}

export class Group {
  position = 0;
  states = new Int32Array(4 * 8);
  weights = new Int32Array(TERMS);
  sums = new Int16Array(TERMS * LANES);
  band = new Sheared(0, 0, 0);
  plane = 0;
  isLikely = false;
  isMap = false;
  stateMask = 0;
  /** Of the first coefficient, and of its parent. */
  place = 0;
  above = 0;
  means = new Int16Array(LANES);
  scales = new Int16Array(LANES);
  byMeans = new Int32Array(LANES);
  byScales = new Int32Array(LANES);
  calms = new Int32Array(LANES);
  leanings = new Int32Array(LANES);
  chances = new Int32Array(LANES);
  others = new Int32Array(LANES);
  seconds = new Int32Array(LANES);
  /** 0 for a 0, -1 for a 1, and -2 for a first 1 with a minus. */
  symbols = new Int32Array(LANES);

  /** @param {Uint16Array} words */
  constructor(words) {
    this.words = words;
  }

  /**
   * @param {Sheared} band
   * @param {number} plane
   * @param {boolean} isLikely
   * @param {boolean} isMap
   * @param {number} stateMask
   */
  startPass(band, plane, isLikely, isMap, stateMask) {
    Object.assign(this, { band, plane, isLikely, isMap, stateMask });
  }

  /** The mean's weighted sum of estimates. It is written out, since it takes the most time. */
  sumEstimates() {
    const { means, weights, place } = this;
    const {
      taps,
      sheets: { estimates },
    } = this.band;
    const north = place + taps[0],
      west = place + taps[1],
      south = place + taps[2],
      east = place + taps[3],
      other = place + taps[4];
    const top = place + taps[5],
      bottom = place + taps[6],
      left = place + taps[7],
      right = place + taps[8];
    const byNorth = weights[0],
      byWest = weights[1],
      bySouth = weights[2],
      byEast = weights[3],
      byOther = weights[4],
      byColumn = weights[5],
      byRow = weights[6];
    for (let lane = 0; lane < LANES; lane++) {
      means[lane] =
        times(estimates[north + lane], byNorth) +
        times(estimates[west + lane], byWest) +
        times(estimates[south + lane], bySouth) +
        times(estimates[east + lane], byEast) +
        times(estimates[other + lane], byOther) +
        times(wrapped(estimates[top + lane] + estimates[bottom + lane]), byColumn) +
        times(wrapped(estimates[left + lane] + estimates[right + lane]), byRow);
    }
  }

  /** @param {number} bonus */
  sumSizes(bonus) {
    const { scales, weights, place, above } = this;
    const {
      taps,
      sheets: { sizes },
    } = this.band;
    const north = place + taps[9],
      west = place + taps[10],
      south = place + taps[11],
      east = place + taps[12],
      near = place + taps[13],
      far = place + taps[14];
    const first = place + taps[15],
      besideFirst = place + taps[16],
      second = place + taps[17],
      besideSecond = place + taps[18];
    const byNorth = weights[7],
      byWest = weights[8],
      bySouth = weights[9],
      byEast = weights[10],
      byNear = weights[11],
      byFar = weights[12],
      byFirst = weights[13],
      bySecond = weights[14],
      byParent = weights[PARENT];
    const constant = bonus + times(THRESHOLD / 4, weights[BIAS]);
    for (let lane = 0; lane < LANES; lane++) {
      scales[lane] =
        constant +
        times(sizes[north + lane], byNorth) +
        times(sizes[west + lane], byWest) +
        times(sizes[south + lane], bySouth) +
        times(sizes[east + lane], byEast) +
        times(sizes[near + lane], byNear) +
        times(sizes[far + lane], byFar) +
        times(sizes[first + lane] + sizes[besideFirst + lane], byFirst) +
        times(sizes[second + lane] + sizes[besideSecond + lane], bySecond) +
        times(sizes[above + (lane >> 1)], byParent);
    }
  }

  /**
   * Read a group's symbols, and tell whether any is a 1.
   * @param {number} row
   * @param {number} column
   * @param {number} bonus
   * @param {number} turn
   */
  read(row, column, bonus, turn) {
    const { band, weights, states, words, stateMask, isLikely } = this;
    const { means, scales, calms, leanings, chances, others, seconds, symbols } = this;
    const { sizes } = band.sheets;
    const place = band.origin + row * band.stride + column;
    this.place = place;
    this.above = band.parent + (row >> 1) * band.parentStride + (column >> 1);
    this.sumEstimates();
    this.sumSizes(bonus);
    const stamp = (this.plane % 3) + 1,
      inside = band.width - column;
    const least = this.isMap ? 0 : 48,
      most = this.isMap ? 0 : 976;
    let { position } = this;
    let found = 0;
    for (let lane = 0; lane < LANES; lane++) {
      if (lane === 8 && position > words.length) throw new TruncatedError();
      const mean = means[lane],
        size = sizes[place + lane];
      const scale = wrapped(scales[lane] + times(wrapped(Math.abs(mean)), weights[BY_MEAN]));
      const root = (4095 - within(scale, 0, 4095)) << 3;
      const leaning = times(root, 1750 - (size >> 2)),
        calm = times(root, root);
      const sum =
        times((32767 - calm) >> 2, weights[SLOW]) +
        times((32767 - fourthPower(calm)) >> 2, weights[QUICK]);
      const chance = within(sum, 24, 3950),
        isOld = (THRESHOLD - 1 - size) >> 31;
      const against = (isOld & times(leaning, weights[LEAN])) | (~isOld & times(mean, calm));
      const other = within(wrapped(512 - against), least, most) << 2;
      let isDue = ((lane - inside) >> 31) & (-((size & 3) ^ stamp) >> 31);
      if (isLikely) isDue &= ((409 - chance) >> 31) & ~isOld;
      const first = times(chance << 3, other) & ~isOld & isDue;
      const second = ((isOld & other) | (~isOld & chance)) & isDue;
      const own = (LANES * turn + lane) & stateMask;
      const slot = states[own] & (SLOTS - 1);
      const isMinus = (slot - first) >> 31,
        isOne = (slot - second) >> 31;
      const start = (isOne & ~isMinus & first) | (~isOne & second);
      const end = (isMinus & first) | (isOne & ~isMinus & second) | (~isOne & SLOTS);
      const state = (Math.imul(end - start, states[own] >>> 12) + slot - start) | 0;
      if (state >>> 16) states[own] = state;
      else states[own] = (state << 16) | (position++ < words.length ? words[position - 1] : 0);
      calms[lane] = calm;
      leanings[lane] = leaning;
      chances[lane] = chance;
      others[lane] = other;
      seconds[lane] = second;
      symbols[lane] = isOne + isMinus;
      found |= isOne;
    }
    this.position = position;
    return found;
  }

  /** Take the symbols into the magnitudes, the sizes and the estimates. */
  record() {
    const { place, plane, means, calms, chances, seconds, symbols, isLikely } = this;
    const { sizes, estimates, magnitudes } = this.band.sheets;
    const stamp = (plane % 3) + 1,
      unknown = (896 - (896 >> plane)) & -8,
      halving = +isLikely;
    for (let lane = 0, at = place; lane < LANES; lane++, at++) {
      if (isLikely && !seconds[lane]) continue;
      const isOne = symbols[lane] >> 31,
        doubled = (2 * sizes[at]) & -THRESHOLD;
      const isMinus = ((-doubled >> 31) & (estimates[at] >> 31)) | ((symbols[lane] + 1) >> 31);
      const whole = within(doubled | (isOne & THRESHOLD), 0, 2 * THRESHOLD),
        isSignificant = -whole >> 31;
      const size = (isSignificant & (whole | unknown)) | (~isSignificant & (chances[lane] >> 2));
      const known = (within(size, 0, 3000) ^ isMinus) - isMinus;
      const guess = times(times(means[lane], calms[lane]), FIVE_EIGHTHS);
      magnitudes[at] |= isOne & (1 << plane);
      sizes[at] = ((size >> halving) & -4) | stamp;
      estimates[at] = ((isSignificant & known) | (~isSignificant & guess)) >> halving;
    }
  }

  /** Add the group's gradients to the sums. */
  addGradients() {
    const { place, sums, symbols, seconds, calms, leanings } = this;
    const {
      taps,
      sheets: { sizes, estimates },
    } = this.band;
    const { byMeans, byScales } = this;
    for (let lane = 0; lane < LANES; lane++) {
      const [calm, isOld] = [calms[lane], sizes[place + lane] >= THRESHOLD];
      const surprise = seconds[lane] && ((symbols[lane] ? SLOTS : 0) - seconds[lane]) << 2;
      const slope = isOld
        ? leanings[lane]
        : (calm >> 3) + times(fourthPower(fourthPower(calm)), FIVE_EIGHTHS);
      const byScale = times(surprise, slope);
      byScales[lane] = byScale;
      byMeans[lane] =
        symbols[lane] && !isOld
          ? times(this.others[lane] - (symbols[lane] < -1 ? SLOTS : 0), calm)
          : 0;
      sums[LANES * PARENT + lane] += times(sizes[this.above + (lane >> 1)], byScale);
      sums[LANES * BIAS + lane] += times(THRESHOLD / 4, byScale);
      sums[LANES * BY_MEAN + lane] += times(wrapped(Math.abs(this.means[lane])), byScale);
      if (isOld) sums[LANES * LEAN + lane] += times(leanings[lane], -surprise | 0);
      else {
        sums[LANES * SLOW + lane] += times((32767 - calm) >> 7, surprise);
        sums[LANES * QUICK + lane] += times((32767 - fourthPower(calm)) >> 7, surprise);
      }
    }
    for (let term = 0; term < PARENT; term++) {
      const own = TAPS_OF_TERM[term];
      const sheet = term < MEAN_TERMS ? estimates : sizes,
        gradients = term < MEAN_TERMS ? byMeans : byScales;
      const first = place + taps[own[0]],
        second = place + taps[own[own.length - 1]],
        isPair = 1 - own.length;
      for (let lane = 0; lane < LANES; lane++) {
        const feature = wrapped(sheet[first + lane] + (isPair & sheet[second + lane]));
        sums[LANES * term + lane] += times(feature, gradients[lane]);
      }
    }
  }
}
