import { bitLength, clamp, unfold } from "../../arithmetic.js";
import { RansDecoder } from "../../entropy/rans.js";

/** @import { Reader } from "../../container/fields.js" */
/** @import { Header, Row } from "./index.js" */

const TABLES = 515;
const STILL = 2;
const NEIGHBOURS = 4;

export class MatchingMode {
  /**
   * @param {Reader} reader
   * @param {Header} header
   */
  constructor(reader, header) {
    this.step = header.step;
    this.decoder = new RansDecoder(reader, TABLES, header.largest + NEIGHBOURS);
  }

  /** @param {Row} row */
  chooseTables({
    level: { values, errors, planeSize },
    band,
    channel,
    start,
    taps,
    count,
    tables,
  }) {
    const above = taps[band === 3 ? 8 : 4];
    for (let x = 0; x < count; x++) {
      const a = values[taps[0] + x],
        b = values[taps[1] + x],
        c = values[taps[2] + x],
        d = values[taps[3] + x];
      const spread = Math.max(a, b, c, d) - Math.min(a, b, c, d);
      const hint = channel
        ? errors[start - planeSize + x]
        : spread && Math.min(1 + ((3 * (bitLength(spread) - 1)) >> 2), 7);
      const near = +(a === b) + 2 * +(c === d) + 4 * +(a === c) + 8 * +(b === d);
      const pattern = near + 16 * +(values[above + x] === a) + 32 * +(values[taps[5] + x] === c);
      tables[x] = spread || hint ? STILL + 1 + 8 * pattern + hint : STILL;
    }
  }

  /** @param {Row} row */
  reconstruct({ level: { values, errors }, start, taps, count, most, numbers }) {
    for (let x = 0; x < count; x++) {
      const number = numbers[x];
      errors[start + x] =
        Math.min(number, 4) + +(number >= 12) + +(number >= 40) + +(number >= 120);
      if (number < NEIGHBOURS) {
        values[start + x] = values[taps[number] + x];
        continue;
      }
      const a = values[taps[0] + x],
        b = values[taps[1] + x],
        c = values[taps[2] + x],
        d = values[taps[3] + x];
      const middle =
        Math.max(Math.min(a, b), Math.min(c, d)) + Math.min(Math.max(a, b), Math.max(c, d));
      values[start + x] = clamp(
        (((middle + 1) >> 1) + Math.imul(unfold(number - NEIGHBOURS), this.step)) | 0,
        0,
        most,
      );
    }
  }
}
