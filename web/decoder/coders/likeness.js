import { ceilShift, clamp, listOf, roundShift } from "../arithmetic.js";
import { planeOf } from "../shape.js";

/** @import { Shape } from "../shape.js" */
/** @import { Link } from "./motion.js" */

const FILTERS = [
  [0, 64, 0, 0],
  [-5, 55, 16, -2],
  [-5, 37, 37, -5],
  [-2, 16, 55, -5],
];
const SIDE = 32;
const WINDOW = listOf(SIDE, (i) => Math.min(2 * i + 1, 63 - 2 * i));
const filtered = new Float64Array((SIDE + 3) * SIDE);

/**
 * @param {Link} link
 * @param {Int32Array} samples
 * @param {Shape} shape
 * @param {number} channel
 */
export function likenessOf(link, samples, shape, channel) {
  const [rows, columns] = [ceilShift(shape.height, 4), ceilShift(shape.width, 4)];
  const sums = new Float64Array(shape.height * shape.width);
  for (const { frame, down, right, shares } of link.references) {
    const plane = planeOf(samples, shape, frame, channel);
    for (let row = -1; row <= rows; row++) {
      for (let column = -1; column <= columns; column++) {
        const block = clamp(row, 0, rows - 1) * columns + clamp(column, 0, columns - 1);
        const window = [16 * row - 8, 16 * column - 8, down[block], right[block], shares[block]];
        if (shares[block]) addWindow(sums, plane, shape, window);
      }
    }
  }
  return new Int32Array(sums.map((sum) => roundShift(sum, 11)));
}

/**
 * @param {Float64Array} sums
 * @param {Int32Array} plane
 * @param {Shape} shape
 * @param {number[]} window
 */
function addWindow(sums, plane, { height, width }, [top, left, down, right, share]) {
  const [firstRow, endRow] = [Math.max(-top, 0), Math.min(height - top, SIDE)];
  const [firstColumn, endColumn] = [Math.max(-left, 0), Math.min(width - left, SIDE)];
  for (let y = firstRow; y < endRow + 3; y++) {
    const start = clamp(top + y + (down >> 2) - 1, 0, height - 1) * width;
    for (let x = firstColumn; x < endColumn; x++) {
      let sum = 0;
      for (let tap = 0; tap < 4; tap++)
        sum +=
          FILTERS[right & 3][tap] *
          plane[start + clamp(left + x + (right >> 2) - 1 + tap, 0, width - 1)];
      filtered[y * SIDE + x] = sum;
    }
  }
  for (let y = firstRow; y < endRow; y++) {
    for (let x = firstColumn; x < endColumn; x++) {
      let sum = 0;
      for (let tap = 0; tap < 4; tap++)
        sum += FILTERS[down & 3][tap] * filtered[(y + tap) * SIDE + x];
      sums[(top + y) * width + left + x] += share * WINDOW[y] * WINDOW[x] * roundShift(sum, 12);
    }
  }
}
