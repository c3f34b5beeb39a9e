// The model of the vector coder, for one group of sixteen coefficients. All of it wraps at 16 bits.

import { TruncatedError } from "../../../errors.js";
import { Sheared } from "./layout.js";

const LANES = 16;
const HALF = 8;
const PARENT = 15;
const BIAS = 16;
const BY_MEAN = 17;
const LEAN = 18;
const SLOW = 19;
const QUICK = 20;
export const TERMS = 21;
const THRESHOLD = 2048;
const SLOTS = 4096;
const FIVE_EIGHTHS = 20480;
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
 * `Math.min` without a branch.
 * @param {number} first
 * @param {number} second
 */
function least(first, second) {
  const excess = (first - second) | 0;
  return (second + (excess & (excess >> 31))) | 0;
}

/**
 * @param {number} value
 * @param {number} lowest
 * @param {number} highest
 */
function within(value, lowest, highest) {
  return least((value - least((value - lowest) | 0, 0)) | 0, highest);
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
  /** The gradients of a group that is learnt from. */
  byMeans = new Int32Array(LANES);
  byScales = new Int32Array(LANES);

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
    [this.band, this.plane, this.stateMask] = [band, plane, stateMask];
    [this.isLikely, this.isMap] = [isLikely, isMap];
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
   * Read a group into the sheets, and tell whether it has a 1.
   * @param {number} row
   * @param {number} column
   * @param {number} bonus
   * @param {number} turn
   * @param {boolean} isLesson Whether to add its gradients to the sums.
   */
  read(row, column, bonus, turn, isLesson) {
    const { band, words } = this;
    const place = band.origin + row * band.stride + column;
    this.place = place;
    this.above = band.parent + (row >> 1) * band.parentStride + (column >> 1);
    this.sumEstimates();
    this.sumSizes(bonus);
    const undo = this.position + HALF > words.length ? band.sheets.keep(place, HALF) : undefined;
    let found = this.readHalf(0, band.width - column, LANES * turn, isLesson);
    if (this.position > words.length) {
      undo?.();
      throw new TruncatedError();
    }
    found |= this.readHalf(HALF, band.width - column, LANES * turn, isLesson);
    if (isLesson) this.addTapGradients();
    return found;
  }

  /**
   * Conditions are masks of all bits or none, since branches would be mispredicted.
   * @param {number} firstLane
   * @param {number} inside How many lanes lie in the band.
   * @param {number} firstState
   * @param {boolean} isLesson
   */
  readHalf(firstLane, inside, firstState, isLesson) {
    const { weights, states, words, stateMask, isLikely, plane, place, means, scales } = this;
    const { sizes, estimates, magnitudes } = this.band.sheets;
    const byMean = weights[BY_MEAN],
      lean = weights[LEAN],
      slow = weights[SLOW],
      quick = weights[QUICK];
    const stamp = (plane % 3) + 1,
      unknown = (896 - (896 >> plane)) & -8,
      halving = +isLikely,
      hasOthers = +this.isMap - 1;
    let found = 0;
    for (let lane = firstLane, at = place + lane; lane < firstLane + HALF; lane++, at++) {
      const mean = means[lane],
        size = sizes[at],
        isOld = (THRESHOLD - 1 - size) >> 31;
      const scale = wrapped(
        scales[lane] + times(wrapped((mean ^ (mean >> 31)) - (mean >> 31)), byMean),
      );
      const root = (4095 - within(scale, 0, 4095)) << 3,
        calm = times(root, root);
      const chance = within(
        times((32767 - calm) >> 2, slow) + times((32767 - fourthPower(calm)) >> 2, quick),
        24,
        3950,
      );
      let isDue = ((lane - inside) >> 31) & ((0 - ((size & 3) ^ stamp)) >> 31);
      if (isLikely) {
        isDue &= ((409 - chance) >> 31) & ~isOld;
        if (!isDue && !isLesson) continue;
      }
      const leaning = times(root, 1750 - (size >> 2)),
        pull = times(mean, calm);
      const against = pull ^ (isOld & (pull ^ times(leaning, lean)));
      const other = (within(wrapped(512 - against), 48, 976) << 2) & hasOthers;
      const first = times(chance << 3, other) & ~isOld & isDue;
      const second = (chance ^ (isOld & (chance ^ other))) & isDue;

      const own = (firstState + lane) & stateMask,
        slot = states[own] & (SLOTS - 1);
      const isMinus = (slot - first) >> 31,
        isOne = (slot - second) >> 31;
      const start = (second ^ (isOne & (second ^ first))) & ~isMinus;
      const end = SLOTS ^ (isOne & (SLOTS ^ second)) ^ (isMinus & (second ^ first));
      let state = (Math.imul(end - start, states[own] >>> 12) + slot - start) | 0;
      if (!(state >>> 16))
        state = (state << 16) | (this.position++ < words.length ? words[this.position - 1] : 0);
      states[own] = state;
      found |= isOne;
      if (isLesson)
        this.addGradients(
          lane,
          second && ((isOne & SLOTS) - second) << 2,
          isOld,
          leaning,
          calm,
          isOne & ~isOld & (other - (isMinus & SLOTS)),
        );
      if (isLikely && !isDue) continue;

      const doubled = (size << 1) & -THRESHOLD,
        raised = doubled | (isOne & THRESHOLD);
      const sign = (((0 - doubled) & estimates[at]) >> 31) | isMinus,
        isSignificant = (0 - raised) >> 31;
      const known = least(raised, 2 * THRESHOLD) | unknown,
        guess = times(pull, FIVE_EIGHTHS);
      magnitudes[at] |= isOne & (1 << plane);
      sizes[at] =
        ((((chance >> 2) ^ (isSignificant & ((chance >> 2) ^ known))) >> halving) & -4) | stamp;
      estimates[at] =
        (guess ^ (isSignificant & (guess ^ ((least(known, 3000) ^ sign) - sign)))) >> halving;
    }
    return found;
  }

  /**
   * Add one lane's gradients to the sums of the terms that have no taps.
   * @param {number} lane
   * @param {number} surprise By its bit.
   * @param {number} isOld
   * @param {number} leaning
   * @param {number} calm
   * @param {number} bySign The surprise by its sign.
   */
  addGradients(lane, surprise, isOld, leaning, calm, bySign) {
    const { sums } = this;
    const calmer = fourthPower(calm);
    const byScale = times(
      surprise,
      isOld ? leaning : (calm >> 3) + times(fourthPower(calmer), FIVE_EIGHTHS),
    );
    this.byScales[lane] = byScale;
    this.byMeans[lane] = times(bySign, calm);
    sums[LANES * PARENT + lane] += times(this.band.sheets.sizes[this.above + (lane >> 1)], byScale);
    sums[LANES * BIAS + lane] += times(THRESHOLD / 4, byScale);
    sums[LANES * BY_MEAN + lane] += times(wrapped(Math.abs(this.means[lane])), byScale);
    sums[LANES * LEAN + lane] += times(leaning, isOld & (0 - surprise));
    sums[LANES * SLOW + lane] += times((32767 - calm) >> 7, surprise & ~isOld);
    sums[LANES * QUICK + lane] += times((32767 - calmer) >> 7, surprise & ~isOld);
  }

  addTapGradients() {
    const { taps, sheets } = this.band;
    for (let lane = 0; lane < LANES; lane++) {
      if (this.byMeans[lane])
        this.addTerms(lane, sheets.estimates, taps, 0, MEAN_TERMS, this.byMeans[lane]);
      if (this.byScales[lane])
        this.addTerms(lane, sheets.sizes, taps, MEAN_TERMS, PARENT, this.byScales[lane]);
    }
  }

  /**
   * The last two terms of the mean, and of the scale, have two taps each.
   * @param {number} lane
   * @param {Int16Array} sheet
   * @param {Int32Array} taps
   * @param {number} first
   * @param {number} end
   * @param {number} gradient
   */
  addTerms(lane, sheet, taps, first, end, gradient) {
    const { sums } = this;
    const at = this.place + lane;
    for (let term = first, tap = first && first + 2; term < end; term++) {
      let feature = sheet[at + taps[tap++]];
      if (term >= end - 2) feature = wrapped(feature + sheet[at + taps[tap++]]);
      sums[LANES * term + lane] += times(feature, gradient);
    }
  }
}
