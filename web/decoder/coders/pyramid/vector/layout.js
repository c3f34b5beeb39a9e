// The sheared bands and their maps, in sheets that all of a frame's share.

import { ceilShift } from "../../../arithmetic.js";

/** @import { Shape } from "../../../shape.js" */
/** @import { Band } from "../bands.js" */

const MARGIN_ROWS = 3;
/** The sheets start with zeros, which stand for the parents of the coarsest bands. */
const FIRST_ORIGIN = 1040;

export class Sheets {
  /** @param {number} size */
  constructor(size) {
    this.sizes = new Int16Array(size);
    this.estimates = new Int16Array(size);
    this.magnitudes = new Int32Array(size);
  }

  /**
   * Return a function that puts some coefficients back as they are now.
   * @param {number} place
   * @param {number} count
   */
  keep(place, count) {
    const sheets = [this.sizes, this.estimates, this.magnitudes];
    const kept = sheets.map((sheet) => sheet.slice(place, place + count));
    return () => {
      for (const [number, sheet] of sheets.entries()) sheet.set(kept[number], place);
    };
  }
}

export class Sheared {
  /** The plane of the last pass that has begun a row. */
  plane = 0;
  isBegun = false;
  parent = 0;
  parentStride = 0;
  /** @type {Sheared | undefined} */
  map;
  /** Offsets: nine of estimates, and then ten of sizes. */
  taps = new Int32Array();
  sheets = new Sheets(0);

  /**
   * @param {number} height
   * @param {number} width
   * @param {number} start Of its room in the sheets.
   */
  constructor(height, width, start) {
    this.height = height;
    this.width = width;
    this.stride = 16 * (ceilShift(width, 4) + 1);
    this.origin = start + MARGIN_ROWS * this.stride;
    this.end = start + (height + 2 * MARGIN_ROWS) * this.stride;
  }

  /**
   * Put a band's values in their positions in a level's plane.
   * @param {Int32Array} plane
   * @param {number} width
   * @param {Band} band
   * @param {boolean} isRough
   */
  place(plane, width, band, isRough) {
    const { sizes, estimates, magnitudes } = this.sheets;
    const { height, origin, stride } = this;
    const stamp = (this.plane % 3) + 1;
    for (let y = 0; y < band.height; y++) {
      let at = (2 * y + (band.orientation >> 1)) * width + (band.orientation & 1);
      for (let x = 0, row = y; x < band.width; x++, at += 2, row = row + 1 < height ? row + 1 : 0) {
        const from = origin + row * stride + x;
        let value = magnitudes[from];
        if (isRough) {
          const step = ((sizes[from] & 3) === stamp ? 1 : 2) << this.plane;
          const size = Math.abs(estimates[from]) >> 4;
          value = value
            ? (value << 4) + (value > step ? 7 : 6) * (step - 1)
            : Math.imul(size, step >> 1) >> 2;
        }
        const sign = estimates[from] >> 31;
        plane[at] = (value ^ sign) - sign;
      }
    }
  }
}

/**
 * Each tap as rows down, columns right, channels back and flips of the orientation.
 * @param {Band} band
 */
function tapsOf({ channel, orientation }) {
  const cross = [
    [-1, 0],
    [0, -1],
    [1, 0],
    [0, 1],
  ];
  const others = channel
    ? [
        [0, 0, 1],
        [0, 0, 2],
      ]
    : [
        [-2, 0],
        [0, -2],
      ];
  const [down, right] = [(orientation & 2) - 1, 2 * (orientation & 1) - 1];
  const siblings = [2, 1, 3]
    .filter((flips) => flips !== (orientation || 3))
    .flatMap((flips) => [
      [0, 0, 0, flips],
      [down * (flips >> 1), right * (flips & 1), 0, flips],
    ]);
  return [...cross, others[0], [-2, 0], [2, 0], [0, -2], [0, 2], ...cross, ...others, ...siblings];
}

/**
 * Give each band its sheared form and its map.
 * @param {Band[]} bands
 * @param {Shape} shape
 */
export function layOut(bands, shape) {
  let end = FIRST_ORIGIN;
  /** @type {Map<string, Sheared[]>} */
  const named = new Map();
  const pairs = bands.map((band) => {
    const [height, width] = [shape.height, shape.width].map((side) =>
      ceilShift(side, band.level + 1),
    );
    const own = new Sheared(height, width, end);
    own.map = new Sheared(ceilShift(height, 3), ceilShift(width, 4), own.end);
    [band.sheared, end] = [own, own.map.end];
    named.set([band.level, band.channel, band.orientation].join(), [own, own.map]);
    return [own, own.map];
  });
  const sheets = new Sheets(end);
  for (const [number, band] of bands.entries()) {
    const { level, channel, orientation } = band;
    for (const [side, own] of pairs[number].entries()) {
      const find = (/** @type {number[]} */ ...name) => named.get(name.join())?.[side];
      const parent = find(level + 1, channel, orientation);
      [own.sheets, own.parent, own.parentStride] = [
        sheets,
        parent?.origin ?? 0,
        parent?.stride ?? 0,
      ];
      own.taps = Int32Array.from(tapsOf(band), ([down, right, back = 0, flips = 0]) => {
        const other = find(level, channel - back, orientation ^ flips);
        return other
          ? other.origin - own.origin + (down + right) * own.stride + right
          : -2 * own.stride - 1;
      });
    }
  }
  return pairs;
}
