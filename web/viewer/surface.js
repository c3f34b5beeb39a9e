// The surface through the samples of a frame that is mostly holes, as a LiDAR scan is.

import { Picture } from "../decoder/picture.js";
import { numberAt } from "../display/look.js";

/** @import { Look } from "../display/look.js" */

/** A frame is sparse if fewer of its pixels are samples, and more of those lie beside a hole. */
const [MOST_SPARSE_SHARE, LEAST_SHARE_AT_HOLES] = [0.4, 0.5];
/** The surface reaches about so many times the mean distance between samples. */
const REACH = 1.5;

/**
 * One channel of a frame with its holes bridged, and where its samples are; nothing if it is dense.
 * @param {Picture} picture
 * @param {number} frame
 * @param {Look} look
 */
export function surfaceOf(picture, frame, { channels, markers }) {
  const { width, height } = picture;
  const mayHaveHoles = picture.mask || picture.markers.size || picture.dtype.startsWith("float");
  if (channels.length > 1 || !mayHaveHoles) return undefined;
  const values = new Float64Array(width * height);
  let [count, atHoles] = [0, 0];
  for (let at = 0; at < values.length; at++) {
    values[at] = numberAt(picture, picture.indexOf(at, 0, channels[0], frame), markers);
    if (!Number.isFinite(values[at])) continue;
    count++;
    atHoles += +(Number.isNaN(values[at - 1]) || Number.isNaN(values[at - width]));
  }
  if (count > MOST_SPARSE_SHARE * values.length || atHoles <= LEAST_SHARE_AT_HOLES * count)
    return undefined;
  const places = Int32Array.from({ length: values.length }, (_, at) => at).filter((at) =>
    Number.isFinite(values[at]),
  );
  bridge(values, width, height, Math.ceil(Math.log2(REACH * Math.sqrt(values.length / count))));
  const form = {
    dtype: "float64",
    frames: 1,
    channels: 1,
    width,
    height,
    channelStride: 1,
    columnStride: 1,
  };
  return {
    /** @type {Picture} */
    picture: Object.setPrototypeOf({ ...form, data: values }, Picture.prototype),
    points: { x: places.map((at) => at % width), y: places.map((at) => at / width) },
  };
}

/**
 * Fill holes from coarser and coarser means, as far as so many halvings reach.
 * @param {Float64Array} values
 * @param {number} width
 * @param {number} height
 * @param {number} halvings
 */
function bridge(values, width, height, halvings) {
  if (!halvings) return;
  const [across, down] = [Math.ceil(width / 2), Math.ceil(height / 2)];
  const coarse = new Float64Array(across * down).map((_, at) =>
    meanAt(values, width, height, 2 * (at % across) + 0.5, 2 * Math.floor(at / across) + 0.5),
  );
  bridge(coarse, across, down, halvings - 1);
  for (let at = 0; at < values.length; at++)
    if (Number.isNaN(values[at]))
      values[at] = meanAt(
        coarse,
        across,
        down,
        (at % width) / 2 - 0.25,
        Math.floor(at / width) / 2 - 0.25,
      );
}

/**
 * The bilinear mean of those of the four values about a place that are no holes.
 * @param {Float64Array} values
 * @param {number} width
 * @param {number} height
 * @param {number} x
 * @param {number} y
 */
function meanAt(values, width, height, x, y) {
  let [sum, weights] = [0, 0];
  for (let row = Math.max(Math.floor(y), 0); row < Math.min(y + 1, height); row++)
    for (let column = Math.max(Math.floor(x), 0); column < Math.min(x + 1, width); column++) {
      const value = values[row * width + column];
      if (!Number.isFinite(value)) continue;
      const weight = (1 - Math.abs(row - y)) * (1 - Math.abs(column - x));
      sum += weight * value;
      weights += weight;
    }
  return sum / weights;
}
