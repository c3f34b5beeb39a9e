import { ceilShift, clamp, listOf } from "../../arithmetic.js";

/** @import { Shape } from "../../shape.js" */

export const COARSE = 0;
/** By band: coarse, centre, beside and below. */
const ROW_PARITIES = [0, 1, 0, 1];
const COLUMN_PARITIES = [0, 1, 1, 0];
const BAND_BY_PARITY = [0, 2, 3, 1];
/** Down and right of each tap in turn. */
const TAPS = [
  [],
  [
    -1, 1, 1, -1, -1, -1, 1, 1, -2, 0, -2, 2, -2, -2, -1, 3, 1, -3, -1, -3, 1, 3, -3, 1, 3, -1, -3,
    -1, 3, 1,
  ],
  [
    0, -1, 0, 1, -1, 0, 1, 0, -2, 0, -1, 2, 1, -2, -1, -2, 1, 2, -2, 1, 2, -1, -2, -1, 2, 1, -2, 2,
    -2, -2,
  ],
  [
    0, -1, 0, 1, -1, 0, 1, 0, -1, 1, 1, -1, -1, -1, 1, 1, -2, 0, -1, 2, 1, -2, -1, -2, 1, 2, -2, 1,
    2, -1,
  ],
];
const MARGIN = 2;

/** Values and errors by plane, band and row, with margins that repeat the edges. */
export class Level {
  /**
   * @param {Shape} shape
   * @param {number} number
   */
  constructor(shape, number) {
    this.number = number;
    this.width = shape.width;
    this.planes = shape.frames * shape.channels;
    this.heights = ROW_PARITIES.map((odd) => (ceilShift(shape.height, number) + 1 - odd) >> 1);
    this.widths = COLUMN_PARITIES.map((odd) => (ceilShift(shape.width, number) + 1 - odd) >> 1);
    this.stride = this.widths[COARSE] + 2 * MARGIN;
    this.planeSize = 4 * this.heights[COARSE] * this.stride;
    this.values = new Int32Array(this.planes * this.planeSize);
    this.errors = new Int32Array(this.values.length);
  }

  /**
   * @param {number} plane
   * @param {number} band
   * @param {number} row
   */
  rowStart(plane, band, row) {
    return ((4 * plane + band) * this.heights[COARSE] + row) * this.stride + MARGIN;
  }

  /**
   * Where a row starts in a plane of the full size.
   * @param {number} band
   * @param {number} row
   */
  pixelOf(band, row) {
    return (
      ((2 * row + ROW_PARITIES[band]) * this.width + COLUMN_PARITIES[band]) * (1 << this.number)
    );
  }

  /**
   * The taps of a row's first sample.
   * @param {number} band
   * @param {number} row
   */
  taps(band, row) {
    return listOf(15, (tap) => {
      const y = 2 * row + ROW_PARITIES[band] + TAPS[band][2 * tap];
      const x = COLUMN_PARITIES[band] + TAPS[band][2 * tap + 1];
      const other = BAND_BY_PARITY[2 * (y & 1) + (x & 1)];
      const otherRow = clamp(y >> 1, 0, this.heights[other] - 1);
      const start = this.rowStart(0, y < 0 ? COARSE : other, otherRow) + (x >> 1);
      return { band: other, row: otherRow, column: x >> 1, start };
    });
  }

  /**
   * @param {number} plane
   * @param {number} band
   * @param {number} row
   */
  fillMargins(plane, band, row) {
    const start = this.rowStart(plane, band, row);
    const end = start + this.widths[band];
    for (const array of [this.values, this.errors]) {
      array[start - 2] = array[start - 1] = array[start];
      for (let at = end; at < start - MARGIN + this.stride; at++) array[at] = array[end - 1];
    }
  }

  /**
   * Weave the bands of the level above into the coarse band.
   * @param {Level} above
   */
  inherit(above) {
    const { values, errors } = this;
    for (let plane = 0; plane < this.planes; plane++) {
      for (let row = 0; row < this.heights[COARSE]; row++) {
        for (let odd = 0; odd < 2; odd++) {
          const band = BAND_BY_PARITY[2 * (row & 1) + odd];
          const from = above.rowStart(plane, band, row >> 1);
          const to = this.rowStart(plane, COARSE, row) + odd;
          for (let x = 0; x < above.widths[band]; x++) {
            values[to + 2 * x] = above.values[from + x];
            errors[to + 2 * x] = above.errors[from + x];
          }
        }
        this.fillMargins(plane, COARSE, row);
      }
    }
  }
}
