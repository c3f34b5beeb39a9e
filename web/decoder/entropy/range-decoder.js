import { clamp } from "../arithmetic.js";
import { TruncatedError } from "../errors.js";

export const MAX_LOGIT = 2 ** 22;
export const SQUASH = makeSquash();

function makeSquash() {
  const table = new Uint16Array(1536);
  const root = 18591423680622123788n; // exp(1 / 128) * 2**64
  for (let i = 0, odds = root; i < 768; i++, odds = (odds * root * root) >> 128n) {
    table[768 + i] = Math.min((Number((odds << 17n) / (odds + 2n ** 64n)) + 1) >> 1, 65535);
    table[767 - i] = 65536 - table[768 + i];
  }
  return table;
}

/**
 * The probability of a 1, in 65536ths.
 * @param {number} logit
 */
export function squash(logit) {
  return SQUASH[clamp((logit >> 10) + 768, 0, 1535)];
}

/** Its state has 48 bits, which doubles hold exactly. */
export class RangeDecoder {
  range = 2 ** 48;
  shifted = -3;

  /**
   * @param {Uint8Array} bytes
   * @param {boolean} complete
   */
  constructor(bytes, complete) {
    this.bytes = bytes;
    this.mostShifted = complete ? (bytes.length + 1) >> 1 : (bytes.length >> 1) - 3;
    this.low = (this.nextWord() * 65536 + this.nextWord()) * 65536 + this.nextWord();
  }

  stopIfExhausted() {
    if (this.shifted > this.mostShifted) throw new TruncatedError();
  }

  nextWord() {
    const at = 2 * (this.shifted++ + 3);
    return (this.bytes[at] << 8) | this.bytes[at + 1]; // Past the end, undefined counts as 0.
  }

  shift() {
    this.low = this.low * 65536 + this.nextWord();
    this.range *= 65536;
  }

  /** @param {number} probability */
  bit(probability) {
    const { low, range } = this;
    const split = Math.floor(range / 65536) * probability;
    const bit = low < split ? 1 : 0;
    if (bit) this.range = split;
    else {
      this.low = low - split;
      this.range = range - split;
    }
    if (this.range < 2 ** 32) this.shift();
    return bit;
  }

  /**
   * @param {Int32Array} logits
   * @param {number} context
   * @param {number} rate
   */
  weightedBit(logits, context, rate) {
    const probability = squash(logits[context]);
    const bit = this.bit(probability);
    const change = (65536 * bit - probability + (1 << (rate - 1))) >> rate;
    logits[context] = clamp(logits[context] + change, -MAX_LOGIT, MAX_LOGIT);
    return bit;
  }

  /**
   * Where in `total` the next share lies.
   * @param {number} total
   */
  peek(total) {
    return Math.min(Math.floor(this.low / Math.floor(this.range / total)), total - 1);
  }

  /**
   * @param {number} start
   * @param {number} size
   * @param {number} total
   */
  consume(start, size, total) {
    const unit = Math.floor(this.range / total);
    this.low -= unit * start;
    this.range = start + size < total ? unit * size : this.range - unit * start;
    while (this.range < 2 ** 32) this.shift();
  }

  /** @param {number} total */
  uniform(total) {
    const number = this.peek(total);
    this.consume(number, 1, total);
    return number;
  }
}
