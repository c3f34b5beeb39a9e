// The three coders that deal in values rather than codes.

import { unfold } from "../arithmetic.js";
import { Reader } from "../container/fields.js";
import { RangeDecoder } from "../entropy/range-decoder.js";
import { RansDecoder } from "../entropy/rans.js";
import { check, untilEnd } from "../errors.js";
import { sampleCount } from "../shape.js";

/** @import { Record } from "../container/records.js" */
/** @import { Shape } from "../shape.js" */
/** @import { Dtype, Elements } from "../values/dtypes.js" */

const RATE = 3;
const [ZERO, REPEAT, NEW] = [0, 1, 2];
const STRETCH = 1024;
const NARROW_TABLES = 130;
const AFTER_HIGH_HALF = 258;

/**
 * @param {Record} record
 * @param {Dtype} dtype
 * @param {Shape} shape
 */
export function decodeStored({ payload, complete }, dtype, shape) {
  const { channels, height, width } = shape;
  const count = sampleCount(shape);
  const size = dtype.isBool ? Math.ceil(count / 8) : count * dtype.size;
  check(complete ? payload.length === size : payload.length <= size, "length of a record");
  const stored = dtype.allocate(count);
  new Uint8Array(stored.buffer).set(
    payload.subarray(0, payload.length - (payload.length % dtype.size)),
  );
  const values = dtype.allocate(count);
  const area = height * width;
  for (let plane = 0; plane < count / area; plane++) {
    let from = (plane - (plane % channels)) * area + (plane % channels);
    for (let i = plane * area; i < (plane + 1) * area; i++, from += channels) {
      values[i] = dtype.isBool ? (stored[from >> 3] >> (7 - (from & 7))) & 1 : stored[from];
    }
  }
  return values;
}

/**
 * @param {Record} record
 * @param {Dtype} dtype
 * @param {Elements} values
 * @param {Uint8Array} [skipped]
 */
export function applyCorrection({ payload, complete }, dtype, values, skipped) {
  untilEnd(complete, () => {
    const reader = new Reader(payload);
    const step = reader.bigVarint(2n ** 62n);
    check(step, "field");
    const decoder = new RangeDecoder(reader.takeUpTo(), complete);
    const [zeros, repeats, lengths] = [16, 16, 64 * 64].map((size) => new Int32Array(size));
    let history = 0;
    let number = 0n;
    for (let i = 0; i < values.length; i++) {
      if (skipped?.[i]) continue;
      let outcome = ZERO;
      if (!decoder.weightedBit(zeros, history, RATE))
        outcome = decoder.weightedBit(repeats, history, RATE) ? REPEAT : NEW;
      if (outcome === NEW) number = readNumber(decoder, lengths, dtype.exponentOf(values[i]));
      decoder.stopIfExhausted();
      history = (4 * history + outcome) & 15;
      if (outcome === ZERO) continue;
      const ordinal = dtype.toOrdinal(values[i]) + number * step;
      values[i] = dtype.isBool ? +(BigInt.asUintN(64, ordinal) > 0) : dtype.fromOrdinal(ordinal);
    }
  });
}

/**
 * @param {RangeDecoder} decoder
 * @param {Int32Array} logits
 * @param {number} exponent
 */
function readNumber(decoder, logits, exponent) {
  const isNegative = decoder.uniform(2);
  let node = 1;
  while (node < 64) node = 2 * node + decoder.weightedBit(logits, 64 * exponent + node, RATE);
  let digits = node > 64 ? 1n : 0n;
  for (let left = node - 65; left > 0; left -= 16) {
    const count = Math.min(left, 16);
    digits = (digits << BigInt(count)) | BigInt(decoder.uniform(1 << count));
  }
  return isNegative ? -digits - 1n : digits + 1n;
}

/**
 * @param {Record} record
 * @param {Dtype} dtype
 * @param {Elements} values
 * @param {Uint8Array} [skipped]
 */
export function applyLowBits({ payload, complete }, dtype, values, skipped) {
  check(!dtype.isBool, "kind of record");
  untilEnd(complete, () => {
    const reader = new Reader(payload);
    const field = reader.varint(dtype.size === 8 ? 127 : 63);
    const [shift, isWide] = [field >> 1, field & 1];
    const decoder = new RansDecoder(reader, isWide ? AFTER_HIGH_HALF + 1 : NARROW_TABLES);
    for (let start = 0; start < values.length; start += STRETCH) {
      const tables = new Uint16Array(Math.min(STRETCH, values.length - start)).map((_, i) => {
        const at = start + i;
        const repeats = i > 0 && values[at] === values[at - 1] && !skipped?.[at - 1];
        return skipped?.[at] ? 0 : 2 + 2 * dtype.exponentOf(values[at]) + +repeats;
      });
      const highs = isWide ? decoder.listBy(tables) : new Uint32Array(tables.length);
      const lows = decoder.listBy(
        isWide
          ? tables.map((table, i) => table && (highs[i] ? AFTER_HIGH_HALF : table + 128))
          : tables,
      );
      for (let i = 0; i < tables.length; i++) {
        if (tables[i] & 1) {
          highs[i] ^= highs[i - 1];
          lows[i] ^= lows[i - 1];
        }
        if (isWide || dtype.size === 8) {
          const number = (BigInt(highs[i]) << 32n) | BigInt(lows[i]);
          const change = number & 1n ? (number >> 1n) + 1n : -(number >> 1n);
          values[start + i] = dtype.wrap(BigInt(values[start + i]) + (change << BigInt(shift)));
        } else values[start + i] += unfold(lows[i]) << shift;
      }
    }
  });
}

/**
 * Tell of each sample whether a stored payload ends before it.
 * @param {Record} record
 * @param {Dtype} dtype
 * @param {Shape} shape
 */
export function isNotStored({ payload }, dtype, { channels, height, width }) {
  const count = dtype.isBool ? 8 * payload.length : Math.floor(payload.length / dtype.size);
  const area = height * width;
  return (/** @type {number} */ sample) => {
    const plane = Math.floor(sample / area);
    return (
      (plane - (plane % channels)) * area + (sample % area) * channels + (plane % channels) >= count
    );
  };
}
