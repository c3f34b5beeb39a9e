import { bisect, clamp, EXACT, floorShift, multiplyDivide } from "../../arithmetic.js";

/** @import { RangeDecoder } from "../../entropy/range-decoder.js" */
/** @import { Header } from "./index.js" */
/** @import { Repeats } from "./repeats.js" */

const WHOLE_MASS = 2 ** 24;
/** Student's t. Doubles give the very table that the specification defines in integers. */
export const MASS = new Int32Array(1026).map((_, i) => {
  const t = ((Math.min(i, 1024) - 512) * 918559) / 16e6;
  const square = t * t;
  const spread = square + 6;
  const rise =
    (t * (2 * square * square + 30 * square + 135)) / (4 * spread * spread * Math.sqrt(spread));
  return WHOLE_MASS / 2 + Math.trunc(WHOLE_MASS * rise);
});

/** What is believed of the present sample. */
export class Distribution {
  centre = 0;
  scale = 0;
  reciprocal = 0;
  lower = 0;
  upper = 0;
  error = 0;
  size = 0;
  origin = 0;
  cells = 0;
  floor = 0;

  /**
   * @param {Header} header
   * @param {RangeDecoder} decoder
   */
  constructor(header, decoder) {
    this.header = header;
    this.decoder = decoder;
    this.span = 2 * header.bound + 1;
  }

  /** @param {number} code */
  below(code) {
    const position =
      clamp(floorShift((16 * code - 8 - this.centre) * this.reciprocal, 12) + 2 ** 29, 0, 2 ** 30) |
      0;
    const i = position >> 20;
    return MASS[i] + (floorShift((MASS[i + 1] - MASS[i]) * (position & 0xfffff), 20) | 0);
  }

  /** @param {number} width */
  depth(width) {
    const { scale } = this;
    return (
      multiplyDivide(
        width,
        scale,
        Math.max(2 * scale, width) + ((3 * Math.min(2 * scale, width)) >> 3),
      ) | 0
    );
  }

  /** Set `error` and `size`. */
  expect() {
    const { centre, lower, upper } = this;
    const under = 16 * centre - 256 * lower + 128;
    const over = 256 * upper + 128 - 16 * centre;
    if (lower === upper) {
      this.error = 16 * lower - centre;
      this.size = 16 * Math.abs(this.error);
    } else if (under <= 0 || over <= 0) {
      this.size = this.depth(under + over) - Math.min(under, over);
      this.error = under <= 0 ? this.size >> 4 : 0 - (this.size >> 4);
    } else {
      const down = this.depth(under);
      const up = this.depth(over);
      const squares = down * down + up * up;
      this.error = (up - down + 8) >> 4;
      this.size =
        squares < EXACT
          ? (squares / (down + up + 1)) | 0
          : Number((BigInt(down) ** 2n + BigInt(up) ** 2n) / BigInt(down + up + 1));
    }
  }

  /** @param {number} cell */
  edge(cell) {
    if (cell === 0) return this.lower > this.header.lowest ? this.below(this.lower) : 0;
    if (cell < this.cells) return this.below(this.origin + cell * this.span);
    return this.upper < this.header.highest ? this.below(this.upper + 1) : WHOLE_MASS;
  }

  countsBefore = (/** @type {number} */ cell) => this.edge(cell) + cell * this.floor;

  /**
   * Narrow the interval to the sample's cell.
   * @param {Repeats} repeats
   */
  narrow(repeats) {
    const { lower, upper, span } = this;
    const { lowest, highest, bound, hashed } = this.header;
    const middle = clamp(
      (this.centre + 8) >> 4,
      lower + (lower > lowest ? bound : 0),
      upper - (upper < highest ? bound : 0),
    );
    this.origin = (middle - bound + Math.floor((lower - middle + bound) / span) * span) | 0;
    this.cells = (((upper - this.origin) / span) | 0) + 1;
    this.floor =
      1 + ((((this.edge(this.cells) - this.edge(0)) >> (hashed ? 5 : 12)) / this.cells) | 0);
    const first = this.origin + span * this.readCell(repeats);
    this.lower = Math.max(first, lower);
    this.upper = Math.min(first + span - 1, upper);
  }

  /** @param {Repeats} repeats */
  readCell(repeats) {
    const { decoder, cells } = this;
    const base = this.edge(0);
    let total = this.countsBefore(cells) - base;
    let gapStart = total;
    let gap = 0;
    if (repeats.code >= this.lower && repeats.code <= this.upper) {
      const cell = ((repeats.code - this.origin) / this.span) | 0;
      gapStart = this.countsBefore(cell) - base;
      gap = this.countsBefore(cell + 1) - base - gapStart;
      if (repeats.readBit(decoder, Math.floor((gap * 65536) / total))) return cell;
      total -= gap;
    }
    const count = decoder.peek(total);
    const offset = base + (count >= gapStart ? gap : 0);
    const cell = bisect(cells, count + offset, this.countsBefore);
    const start = this.countsBefore(cell);
    decoder.consume(start - offset, this.countsBefore(cell + 1) - start, total);
    return cell;
  }
}
