import { bitLength, clamp, MAX_CODE, unfold } from "../arithmetic.js";
import { Reader } from "../container/fields.js";
import { RansDecoder } from "../entropy/rans.js";
import { untilEnd } from "../errors.js";
import { sampleCount } from "../shape.js";

/** @import { Record } from "../container/records.js" */
/** @import { Shape } from "../shape.js" */

const [FIRST_TABLE, GAP_CLASSES] = [2, 6];
const BLOCK_SAMPLES = 1024;

/**
 * The codes, and the samples that a prefix does not reach.
 * @param {Record} record
 * @param {Shape} shape
 * @param {Uint8Array} skipped
 */
export function decodeDeltas({ payload, complete }, shape, skipped) {
  const { frames, channels } = shape;
  const area = shape.height * shape.width;
  const sampleAt = (/** @type {number} */ pixel) =>
    pixel + Math.floor(pixel / area) * (channels - 1) * area;
  /** @type {number[]} */
  const pixels = [];
  for (let pixel = 0; pixel < frames * area; pixel++)
    if (!skipped[sampleAt(pixel)]) pixels.push(pixel);
  const codes = new Int32Array(sampleCount(shape));
  const unreached = skipped.map((isSkipped) => 1 - isSkipped);
  untilEnd(complete, () => {
    const reader = new Reader(payload);
    const step = 2 * reader.varint(MAX_CODE) + 1;
    const decoder = new RansDecoder(reader, FIRST_TABLE + GAP_CLASSES);
    const last = new Int32Array(channels);
    for (let first = 0; first < pixels.length; first += BLOCK_SAMPLES) {
      const block = pixels.slice(first, first + BLOCK_SAMPLES);
      const gaps = block.map((pixel, i) => pixel - (pixels[first + i - 1] ?? -1));
      const tables = gaps.map((gap) => FIRST_TABLE + Math.min(bitLength(gap), GAP_CLASSES) - 1);
      for (const [channel, numbers] of Array.from(last, () => decoder.listBy(tables)).entries()) {
        for (const [i, pixel] of block.entries()) {
          last[channel] = clamp(last[channel] + step * unfold(numbers[i]), 0, MAX_CODE);
          codes[sampleAt(pixel) + channel * area] = last[channel];
          unreached[sampleAt(pixel) + channel * area] = 0;
        }
      }
    }
  });
  return { codes, unreached };
}
