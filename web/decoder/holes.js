import { coders } from "./coders/table.js";
import { untilEnd } from "./errors.js";
import { planeOf, sampleCount } from "./shape.js";

/** @import { Reader } from "./container/fields.js" */
/** @import { Record } from "./container/records.js" */
/** @import { Shape } from "./shape.js" */
/** @import { Dtype, Elements } from "./values/dtypes.js" */
/** @typedef {{role: number, value: number | bigint, samples: Uint8Array}} Holes */

export const [MISSING, MASKED, SET_ASIDE] = [0, 1, 2];
const [BY_FRAME, BY_CHANNEL] = [1, 2];

/**
 * A bit for each sample.
 * @param {Reader} reader
 * @param {Record} record
 * @param {Shape} shape
 */
export function readMask(reader, { kind, complete }, shape) {
  const flags = untilEnd(complete, () => reader.varint(BY_FRAME | BY_CHANNEL)) ?? 0;
  const own = {
    ...shape,
    frames: flags & BY_FRAME ? shape.frames : 1,
    channels: flags & BY_CHANNEL ? shape.channels : 1,
  };
  const planes = new Uint8Array(sampleCount(own));
  const decode = kind.startsWith("contour")
    ? coders.contours.decodeContours
    : coders.mask.decodeMask;
  untilEnd(complete, () => decode(reader, planes, shape.width, complete));
  const bits = new Uint8Array(sampleCount(shape));
  for (let frame = 0; frame < shape.frames; frame++) {
    for (let channel = 0; channel < shape.channels; channel++) {
      planeOf(bits, shape, frame, channel).set(
        planeOf(planes, own, frame % own.frames, channel % own.channels),
      );
    }
  }
  return { bits, isByChannel: own.channels > 1 };
}

/**
 * @param {Uint8Array | undefined} samples
 * @param {Uint8Array} more
 */
export function union(samples, more) {
  return samples?.map((bit, i) => bit | more[i]) ?? more;
}

/**
 * Give holes their values, which no other sample may have.
 * @param {Elements} values
 * @param {Holes[]} holes
 * @param {Dtype} dtype
 */
export function applyHoles(values, holes, dtype) {
  for (const { role, value } of holes) {
    if (role !== MISSING || Number.isNaN(dtype.toValue(value))) continue;
    const ordinal = dtype.toOrdinal(value);
    const isZero = dtype.isFloat && dtype.toValue(value) === 0;
    const moved = isZero
      ? dtype.wrap(1n)
      : dtype.fromOrdinal(ordinal + (ordinal < dtype.last ? 1n : -1n));
    for (let i = 0; i < values.length; i++) if (values[i] === value) values[i] = moved;
  }
  for (const { value, samples } of holes) {
    for (let i = 0; i < values.length; i++) if (samples[i]) values[i] = value;
  }
}
