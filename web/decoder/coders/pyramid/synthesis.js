import { ceilShift, clamp, listOf, roundShift } from "../../arithmetic.js";
import { check } from "../../errors.js";
import { levelCount } from "./bands.js";

/** @import { Shape } from "../../shape.js" */
/** @import { Band } from "./bands.js" */
/** @import { Frame } from "./index.js" */

const VISUAL_WEIGHTS = [16, 23, 32, 45, 64, 91];
const [STEP_MULTIPLES, STEP_BIAS] = [[1, 2, 2, 5], 2];
/** The orientation, the factors of H(P), V(P) and H(V(P)), and the shift. */
const LIFTING_STEPS = [
  [0, 32, 32, -1, 10],
  [2, 1, -2, 0, 5],
  [1, -2, 1, 0, 5],
  [3, -16, -16, 1, 8],
];

/** @param {number} value */
function fitted(value) {
  if ((value | 0) !== value) check(false, "coefficient");
  return value | 0;
}

/**
 * @param {Frame} frame
 * @param {Shape} shape
 */
export function synthesise(frame, shape) {
  const levels = levelCount(shape);
  /** @type {Int32Array[]} */
  let planes = [];
  let unit = 1;
  for (let level = Math.max(levels - 1, 0); level >= 0; level--) {
    const bands = frame.bands.filter((band) => band.level === level);
    const [height, width] = [ceilShift(shape.height, level), ceilShift(shape.width, level)];
    const [coarser, coarserUnit] = [planes, unit];
    if (frame.isStepped || bands.some((band) => !band.isFinished)) unit = 16;
    planes = listOf(shape.channels, () => new Int32Array(height * width));
    // A short prefix has nothing on its finest levels, where most of the work would be.
    const filled = bands.filter((band) => band.sheared?.isBegun ?? band.significant.some(Boolean));
    for (const band of filled) {
      if (band.sheared) band.sheared.place(planes[band.channel], width, band, unit > 1);
      else placeBand(planes[band.channel], width, band, unit > 1);
      if (frame.isStepped) expand(planes[band.channel], width, band, frame);
      if (frame.weights) removeWeights(planes[band.channel], width, band, frame.weights, shape);
    }
    if (frame.factors[level] && filled.length) addLuma(planes, width, frame.factors[level]);
    for (const [channel, plane] of planes.entries()) {
      if (coarser.length) placeCoarser(plane, width, coarser[channel], unit / coarserUnit);
      // The update step, which comes first, changes nothing if the details are all 0.
      const steps = levels ? LIFTING_STEPS.slice(filled.length ? 0 : 1) : [];
      for (const step of steps) lift(plane, height, width, step);
    }
  }
  if (frame.colour) restoreColour(planes, frame.isStepped);
  for (const plane of planes)
    recentre(plane, unit * frame.centre, unit * frame.lowest, unit * frame.highest);
  return { planes, unit };
}

/**
 * @param {Int32Array} plane
 * @param {number} width
 * @param {Band} band
 * @param {boolean} isRough
 */
function placeBand(plane, width, band, isRough) {
  const { magnitudes, signs, orientation, step } = band;
  for (let y = 0; y < band.height; y++) {
    const start = band.rowStart(y);
    let at = (step * y + (orientation >> 1)) * width + (orientation & 1);
    for (let from = start; from < start + band.width; from++, at += step) {
      const unit = magnitudes[from] & (0 - magnitudes[from]);
      const magnitude = (magnitudes[from] - unit) >> 1;
      if (!isRough) plane[at] = Math.imul(signs[from], magnitude);
      else if (unit)
        plane[at] = fitted(
          signs[from] * (16 * magnitude + (magnitude === unit ? 6 : 7) * (unit - 1)),
        );
    }
  }
}

/**
 * Turn multiples of a band's step into values.
 * @param {Int32Array} plane
 * @param {number} width
 * @param {Band} band
 * @param {Frame} frame
 */
function expand(plane, width, band, { steps, hasFineEdges }) {
  const { orientation, step } = band;
  const size =
    steps[Math.min(band.channel, steps.length - 1)][band.level] * STEP_MULTIPLES[orientation];
  for (let y = 0; y < band.height; y++) {
    let at = (step * y + (orientation >> 1)) * width + (orientation & 1);
    for (let x = 0; x < band.width; x++, at += step) {
      if (!plane[at]) continue;
      const [place, length] = orientation === 1 ? [x, band.width] : [y, band.height];
      const isFine = hasFineEdges && band.level && orientation % 3 && place === length - 1;
      const value = roundShift(
        Math.max(Math.abs(plane[at]) - STEP_BIAS, 0) * size,
        isFine ? 10 : 8,
      );
      plane[at] = fitted(plane[at] < 0 ? -value : value);
    }
  }
}

/**
 * @param {Int32Array} plane
 * @param {number} width
 * @param {Band} band
 * @param {Int32Array} weights
 * @param {Shape} shape
 */
function removeWeights(plane, width, band, weights, shape) {
  const { level, orientation, step } = band;
  const [rows, columns] = [ceilShift(shape.height, 4), ceilShift(shape.width, 4)];
  for (let y = 0; y < band.height; y++) {
    const row = Math.min(((2 * y + (orientation >> 1)) << level) >> 4, rows - 1);
    for (let x = 0; x < band.width; x++) {
      const column = Math.min(((2 * x + (orientation & 1)) << level) >> 4, columns - 1);
      const weight = VISUAL_WEIGHTS[Math.min(weights[row * columns + column], 5)];
      const at = (step * y + (orientation >> 1)) * width + step * x + (orientation & 1);
      plane[at] = Math.floor((32 * plane[at] + weight) / (2 * weight));
    }
  }
}

/**
 * @param {Int32Array[]} planes
 * @param {number} width
 * @param {Int8Array} factors
 */
function addLuma([luma, u, v], width, [lumaToU, lumaToV, uToV]) {
  for (let start = 0, isOdd = 0; start < luma.length; start += width, isOdd ^= 1) {
    for (let i = start + 1 - isOdd; i < start + width; i += 2 - isOdd) {
      v[i] = fitted(v[i] + roundShift(lumaToV * luma[i] + uToV * u[i], 5));
      u[i] = fitted(u[i] + roundShift(lumaToU * luma[i], 5));
    }
  }
}

/**
 * @param {Int32Array} plane
 * @param {number} width
 * @param {Int32Array} coarser
 * @param {number} factor
 */
function placeCoarser(plane, width, coarser, factor) {
  for (let start = 0, from = 0; start < plane.length; start += 2 * width) {
    for (let x = 0; x < width; x += 2) plane[start + x] = fitted(factor * coarser[from++]);
  }
}

/**
 * @param {Int32Array} plane
 * @param {number} height
 * @param {number} width
 * @param {number[]} step
 */
function lift(plane, height, width, [orientation, across, down, both, shift]) {
  const parity = orientation & 1;
  const scale = 1 / (1 << shift);
  const row = new Float64Array(width + 6); // What H is applied to, with a mirrored margin.
  const rowStart = (/** @type {number} */ y) => Math.min(Math.abs(y), 2 * height - 2 - y) * width;
  for (let y = orientation >> 1; y < height; y += 2) {
    const [start, above, below, top, bottom] = [y, y - 1, y + 1, y - 3, y + 3].map(rowStart);
    for (let x = 1 - parity; x < width; x += 2) {
      const vertical =
        both && 9 * (plane[above + x] + plane[below + x]) - plane[top + x] - plane[bottom + x];
      row[x + 3] = across * plane[start + x] + both * vertical;
    }
    for (let i = 1; i <= 3; i++) {
      row[3 - i] = row[3 + i];
      row[width + 2 + i] = row[width + 2 - i];
    }
    for (let x = parity; x < width; x += 2) {
      const vertical =
        9 * (plane[above + x] + plane[below + x]) - plane[top + x] - plane[bottom + x];
      const horizontal = 9 * (row[x + 2] + row[x + 4]) - row[x] - row[x + 6];
      plane[start + x] = fitted(
        plane[start + x] - Math.floor((horizontal + down * vertical) * scale + 0.5),
      );
    }
  }
}

/**
 * @param {Int32Array[]} planes
 * @param {boolean} isStepped
 */
function restoreColour([first, second, third], isStepped) {
  for (let i = 0; i < first.length; i++) {
    const green =
      first[i] -
      (isStepped
        ? roundShift(4 * second[i] + third[i], 4)
        : Math.floor((fitted(2 * (second[i] + third[i])) + 2) / 6));
    first[i] = fitted(second[i] + green);
    second[i] = fitted(green);
    third[i] = fitted(third[i] + green);
  }
}

/**
 * @param {Int32Array} plane
 * @param {number} centre
 * @param {number} lowest
 * @param {number} highest
 */
function recentre(plane, centre, lowest, highest) {
  for (let i = 0; i < plane.length; i++) plane[i] = clamp(plane[i] + centre, lowest, highest);
}
