import { bitLength, clamp } from "../../arithmetic.js";
import { ContextSumModel } from "../../entropy/context-sum.js";

/** @import { RangeDecoder } from "../../entropy/range-decoder.js" */
/** @import { Level } from "./index.js" */

const [SPLIT, SIGN, LONGER, SECOND, QUESTIONS] = [0, 1, 2, 10, 18];
const MAX_BITS = 27;
const { abs } = Math;

/** @param {number} amount */
function size(amount) {
  return Math.min(bitLength((amount * (amount + 1)) / 2), 11);
}

/** @param {number} number */
function trend(number) {
  return clamp(number, -2, 2) + 2;
}

/**
 * @param {Level} level
 * @param {number} row
 * @param {number} column
 * @param {number} down
 * @param {number} right
 */
function bend({ coarser, step }, row, column, down, right) {
  const at = (/** @type {number} */ i) =>
    coarser.values.nearest(row + i * down, column + i * right);
  return Math.trunc((at(0) + at(1) - at(-1) - at(2)) / (2 * step));
}

export class GridModel {
  cutModel = new ContextSumModel([9, 9], [256, 128], 2 ** 16, 2);
  model = new ContextSumModel([144, 144, 144, 144], [256, 64, 48, 48], 2 ** 13, QUESTIONS);

  /** @param {RangeDecoder} decoder */
  constructor(decoder) {
    this.decoder = decoder;
  }

  /**
   * @param {Level} level
   * @param {number} row
   * @param {number} column
   */
  readCut({ cuts, coarser, guide }, row, column) {
    const { cutModel, decoder } = this;
    cutModel.contexts[0] = 3 * cuts.at(row, column - 1) + cuts.at(row - 1, column);
    cutModel.contexts[1] = 3 * coarser.cuts.at(row >> 1, column >> 1) + guide.cuts.at(row, column);
    const cut = cutModel.read(decoder, 0) && 1 + cutModel.read(decoder, 1);
    decoder.stopIfExhausted();
    return cut;
  }

  /**
   * @param {Level} level
   * @param {number} row
   * @param {number} column
   */
  readSplit(level, row, column) {
    const { splits, numbers, coarser, guide } = level;
    const { contexts } = this.model;
    const [y, x] = [2 * row, 2 * column];
    const corners = splits.at(row - 1, column - 1) + splits.at(row - 1, column + 1);
    const around = 6 * splits.at(row, column - 1) + 3 * splits.at(row - 1, column) + corners;
    const ahead =
      coarser.splits.at(row >> 1, (column + 1) >> 1) +
      coarser.splits.at((row + 1) >> 1, column >> 1);
    const bends = abs(bend(level, row, column, 0, 1)) + abs(bend(level, row, column, 1, 0));
    contexts[0] = 12 * around + 6 * (row & 1) + 3 * (column & 1) + ahead;
    contexts[1] = 12 * size(numbers.four(y, x - 2) + numbers.four(y - 2, x)) + size(bends);
    contexts[2] = 12 * size(coarser.numbers.four(row, column)) + around;
    contexts[3] = 12 * size(guide.splits.at(row, column) + guide.numbers.four(y, x)) + level.group;
    const isSplit = this.model.read(this.decoder, SPLIT);
    this.decoder.stopIfExhausted();
    return isSplit;
  }

  /**
   * @param {Level} level
   * @param {number} y
   * @param {number} x
   */
  readNumber(level, y, x) {
    const { numbers, coarser, group } = level;
    const { contexts } = this.model;
    const [row, column, kind] = [y >> 1, x >> 1, 2 * (y & 1) + (x & 1)];
    const along = kind === 1 ? numbers.at(y - 2, x) : numbers.at(y, x - 2);
    const across = kind === 1 ? numbers.at(y, x - 2) : numbers.at(y - 2, x);
    const first = numbers.at(y - 1, x + +(kind === 2));
    const second = kind < 2 ? numbers.at(y - 1, x + 1) : numbers.at(y, x - 1);
    const near = abs(first) + abs(second);
    const wide =
      abs(numbers.at(y - 2, x - 2)) +
      abs(numbers.at(y - 2, x + 2)) +
      coarser.numbers.four(row, column);
    const curve =
      (x & 1 && bend(level, row, column, 0, 1)) + (y & 1 && bend(level, row, column, 1, 0));
    const guide = level.guide.numbers.at(y, x);
    contexts[0] = 4 * size(2 * abs(along) + abs(across) + 2 * near + (wide >> 1)) + kind;
    contexts[1] = 12 * size(abs(curve)) + size(near);
    contexts[2] = 12 * size(abs(along)) + size(wide);
    contexts[3] = 12 * size(abs(guide)) + group;
    const magnitude = this.readMagnitude();
    contexts[0] = 20 * trend(along) + 4 * trend(across) + kind;
    contexts[1] = 20 * trend(first) + 4 * trend(second) + kind;
    contexts[2] = 8 * size(abs(curve)) + 4 * +(curve < 0) + kind;
    contexts[3] = 12 * trend(guide) + group;
    const isNegative = magnitude && this.model.read(this.decoder, SIGN);
    this.decoder.stopIfExhausted();
    return isNegative ? -magnitude : magnitude;
  }

  readMagnitude() {
    const { model, decoder } = this;
    let bits = 0;
    while (bits < MAX_BITS && model.read(decoder, LONGER + Math.min(bits, 7))) bits++;
    if (bits < 2) return bits;
    return (
      ((2 + model.read(decoder, SECOND + Math.min(bits - 2, 7))) << (bits - 2)) +
      decoder.uniform(1 << (bits - 2))
    );
  }
}
