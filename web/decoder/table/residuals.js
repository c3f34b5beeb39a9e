// The residuals of a series: adaptive tokens, and raw bits.

import { bisect, listOf } from "../arithmetic.js";
import { RangeDecoder } from "../entropy/range-decoder.js";
import { check } from "../errors.js";

/** @import { Reader } from "../container/fields.js" */

export const MARK_VALUES = 64;
const TOTAL = 2 ** 15;
const FINE = 2 ** 16;
const PRIOR_COUNT = 256;
const LONGEST_USE = 1024;
/** For each class of magnitudes, its leading digits and how many raw bits follow them. */
const CLASSES = [
  ...listOf(16, (size) => [size, 0]),
  ...listOf(24, (number) => [4 + (number % 4), 2 + (number >> 2)]),
  ...listOf(54, (number) => [1, 10 + number]),
];

export class Residuals {
  seen = 0;
  place = 0;
  /** @type {{counts: Int32Array, starts: Int32Array, uses: number, due: number}[]} */
  tables = [];

  /** @param {Reader} reader */
  constructor(reader) {
    this.tokens = reader.varint(2 * CLASSES.length - 1, 1);
    const [coded, raw] = [reader.varint(), reader.varint()];
    this.decoder = new RangeDecoder(reader.take(coded), true);
    this.raw = reader.take(raw);
    this.overall = new Int32Array(this.tokens);
    this.byMark = listOf(2 * MARK_VALUES, () => new Int32Array(this.tokens));
    this.weights = new Float64Array(this.tokens);
  }

  /**
   * @param {number} first
   * @param {number} second
   */
  next(first, second) {
    const token = this.token(first, second);
    const [leading, count] = CLASSES[(token + 1) >> 1];
    let size = BigInt(leading) << BigInt(count);
    for (let done = 0; done < count; done += 16)
      size |= BigInt(this.bits(Math.min(count - done, 16))) << BigInt(done);
    return token & 1 ? size : -size;
  }

  checkEnd() {
    this.decoder.stopIfExhausted();
    check(this.place <= 8 * this.raw.length, "length of a series");
  }

  /** @param {number} count */
  bits(count) {
    const { raw, place } = this;
    const at = place >> 3;
    this.place += count;
    return ((raw[at] | (raw[at + 1] << 8) | (raw[at + 2] << 16)) >> (place & 7)) & (2 ** count - 1);
  }

  /**
   * @param {number} first
   * @param {number} second
   */
  token(first, second) {
    const { tokens, decoder } = this;
    const [byFirst, bySecond] = [this.byMark[first], this.byMark[MARK_VALUES + second]];
    const pair = MARK_VALUES * first + second;
    this.tables[pair] ??= {
      counts: new Int32Array(tokens),
      starts: new Int32Array(tokens + 1),
      uses: 0,
      due: 0,
    };
    const table = this.tables[pair];
    if (table.uses === table.due) this.rebuild(table, byFirst, bySecond);
    const { starts } = table;
    const token = bisect(tokens, decoder.peek(TOTAL), (number) => starts[number]);
    decoder.consume(starts[token], starts[token + 1] - starts[token], TOTAL);
    for (const counts of [table.counts, byFirst, bySecond, this.overall]) counts[token]++;
    table.uses++;
    this.seen++;
    return token;
  }

  /**
   * @param {Residuals["tables"][0]} table
   * @param {Int32Array} byFirst
   * @param {Int32Array} bySecond
   */
  rebuild(table, byFirst, bySecond) {
    const { tokens, weights } = this;
    const blend = 128 / (this.seen + 16);
    const sums = [0, 0, 0, 0];
    for (let token = 0; token < tokens; token++) {
      const overall = this.overall[token] + 0.125;
      weights[token] =
        ((byFirst[token] + blend * overall) * (bySecond[token] + blend * overall)) / overall;
      sums[token % 4] += weights[token];
    }
    const trust = PRIOR_COUNT / (sums[0] + sums[1] + (sums[2] + sums[3]));
    const unit = ((TOTAL - 1 - tokens) * FINE) / (table.uses + PRIOR_COUNT);
    for (let token = 0, end = 0; token < tokens; token++) {
      table.starts[token] = end / FINE;
      end += Math.floor((table.counts[token] + trust * weights[token]) * unit) + FINE;
    }
    table.starts[tokens] = TOTAL;
    table.due += Math.min(table.uses + 4, LONGEST_USE);
  }
}
