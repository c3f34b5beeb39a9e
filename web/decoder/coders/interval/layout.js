import { clamp, listOf } from "../../arithmetic.js";

export const MARGIN = 3;
/** Down and right of each tap in turn. */
const CAUSAL = [
  0, -1, -1, 0, -1, -1, -1, 1, 0, -2, -2, 0, -1, -2, -1, 2, -2, -1, -2, 1, -2, -2, -2, 2, 0, -3, -3,
  0, -1, -3, -1, 3, -3, -1, -3, 1, -2, -3, -2, 3, -3, -2, -3, 2,
];
const AROUND = [
  0, 0, 0, -1, -1, 0, 0, 1, 1, 0, -1, -1, -1, 1, 1, -1, 1, 1, 0, -2, -2, 0, 0, 2, 2, 0,
];

/** Planes with a margin, in which a tap is an offset. */
export class Layout {
  /**
   * @param {number} height
   * @param {number} width
   */
  constructor(height, width) {
    this.height = height;
    this.width = width;
    this.stride = width + 2 * MARGIN;
    this.zeros = new Int32Array(this.stride * (height + 2 * MARGIN));
    this.causal = this.offsets(CAUSAL);
    this.around = this.offsets(AROUND);
  }

  /** @param {number[]} taps */
  offsets(taps) {
    return new Int32Array(
      listOf(taps.length / 2, (i) => taps[2 * i] * this.stride + taps[2 * i + 1]),
    );
  }

  /** @param {number} y */
  rowStart(y) {
    return (y + MARGIN) * this.stride + MARGIN;
  }

  /** @param {Int32Array} plane */
  padded(plane) {
    const { height, width } = this;
    const padded = this.zeros.slice();
    for (let y = 0; y < height; y++)
      padded.set(plane.subarray(y * width, (y + 1) * width), this.rowStart(y));
    this.repeatEdges(padded);
    return padded;
  }

  /** @param {Int32Array} plane */
  repeatEdges(plane) {
    const { height, width } = this;
    for (let y = -MARGIN; y < height + MARGIN; y++) {
      const [from, start] = [this.rowStart(clamp(y, 0, height - 1)), this.rowStart(y)];
      plane.copyWithin(start, from, from + width);
      plane.fill(plane[start], start - MARGIN, start);
      plane.fill(plane[start + width - 1], start + width, start + width + MARGIN);
    }
  }
}
