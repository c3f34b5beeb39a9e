// The file that a picture was made from: docs/format/original.md.

import { listOf } from "./arithmetic.js";
import { readAttributes } from "./container/attributes.js";
import { join, Reader } from "./container/fields.js";
import { inflate } from "./container/inflate.js";
import { check, checkLimit, untilEnd } from "./errors.js";
import { DTYPES, roundToEven } from "./values/dtypes.js";

/** @import { Picture } from "./picture.js" */
/** @typedef {ReturnType<typeof readRecipe>} Recipe */

const [IS_WHOLE, IS_SCALED] = [1, 2];
const [DICTIONARY_BYTES, LONGEST_PIECE, MAX_SPAN_FIELDS] = [2 ** 15, 2 ** 23, 2 ** 24];
const [HASH_BYTES, PIXEL_BYTES, MOST_COPIES] = [32, 32, 8];
const [FLOAT32, FLOAT64] = DTYPES.slice(-2);

/**
 * @param {Uint8Array[]} pieces
 * @param {Picture} picture
 * @param {{[key: string]: unknown}} metadata
 * @param {number} maxPixels
 */
export async function restore(pieces, picture, metadata, maxPixels) {
  const last = new Reader(pieces[pieces.length - 1]);
  const recipe = untilEnd(true, () => readRecipe(last, picture.shape));
  check(recipe, "recipe");
  const { size, suffix, isWhole, notes } = recipe;
  checkLimit(Math.floor(size / PIXEL_BYTES), maxPixels, "pixels");
  const bytes = new Uint8Array(size);
  const keys = ["icc_profile", "exif", "xmp", "attributes"];
  const dictionary = join([new Uint8Array(), ...stringsIn(keys.map((key) => metadata[key]))]);
  untilEnd(true, () =>
    writeRemainder(bytes, pieces.slice(0, -1), dictionary.slice(-DICTIONARY_BYTES)),
  );
  const bitsOf = valueReader(picture, recipe.scaling);
  for (const span of recipe.spans) addSpan(bytes, span, picture.shape, bitsOf);
  const hash = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  check(hash.join() === recipe.hash.join(), "SHA-256 of the original");
  return { bytes, suffix, isWhole, notes };
}

/**
 * @param {Reader} reader
 * @param {number[]} shape
 */
function readRecipe(reader, shape) {
  const width = 4 + 4 * shape.length;
  const [flags, size] = [reader.varint(IS_WHOLE + IS_SCALED), reader.varint(2 ** 50)];
  const lengths = [reader.varint(), reader.varint()];
  const count = reader.varint(Math.floor(MAX_SPAN_FIELDS / width));
  const [hash, letters, text] = [HASH_BYTES, ...lengths].map((length) => reader.take(length));
  const suffix = new TextDecoder().decode(letters);
  check(/^[.0-9a-z]{0,16}$/.test(suffix), "suffix");
  const notes = text.length ? readAttributes(new Reader(text)) : {};
  const scaling = flags & IS_SCALED ? readScaling(reader) : undefined;
  const steps = inflate(reader, 8 * count * width);
  check(steps.length === 8 * count * width, "spans");
  const fields = new BigInt64Array(steps.slice().buffer);
  for (let place = width; place < fields.length; place++) fields[place] += fields[place - width];
  const spans = listOf(count, (number) => spanOf(fields.subarray(number * width), shape, size));
  const total = spans.reduce((sum, { axes }) => sum + productOf(axes.map(({ count }) => count)), 0);
  check(total <= MOST_COPIES * productOf(shape), "spans");
  return { size, suffix, isWhole: (flags & IS_WHOLE) > 0, notes, hash, scaling, spans };
}

/** @param {number[]} numbers */
function productOf(numbers) {
  return numbers.reduce((product, number) => product * number, 1);
}

/** @param {Reader} reader */
function readScaling(reader) {
  const [scale, zero, blank] = [reader.double(), reader.double(), reader.unsigned(8)];
  return { scale, zero, blank, isFloat: reader.byte() > 0 };
}

/**
 * @param {BigInt64Array} fields
 * @param {number[]} shape
 * @param {number} size
 */
function spanOf(fields, shape, size) {
  const [offset, bits] = [Number(fields[0]), Number(fields[1])];
  let [first, end] = [offset, offset + bits];
  const axes = shape.map((length, axis) => {
    const [start, step, count, stride] = listOf(4, (field) => Number(fields[4 + 4 * axis + field]));
    check(start >= 0 && step > 0 && count > 0 && start + (count - 1) * step < length, "span");
    first += Math.min((count - 1) * stride, 0);
    end += Math.max((count - 1) * stride, 0);
    return { start, step, count, stride };
  });
  check(bits > 0 && bits <= 64 && first >= 0 && end <= 8 * size, "span");
  return { offset, bits, isBigEndian: fields[2] !== 0n, flipped: fields[3], axes };
}

/**
 * @param {unknown} value
 * @returns {Uint8Array[]}
 */
function stringsIn(value) {
  if (typeof value === "string")
    return [Uint8Array.from(value.replace(/[^\0-\xff]/g, ""), (letter) => letter.charCodeAt(0))];
  if (value instanceof Uint8Array) return [value];
  if (Array.isArray(value)) return value.flatMap(stringsIn);
  if (typeof value !== "object" || !value) return [];
  const entries = Object.entries(value).filter(([key]) => !/[^\0-\x7f]/.test(key));
  return entries
    .sort(([one], [other]) => (one < other ? -1 : 1))
    .flatMap(([, each]) => stringsIn(each));
}

/**
 * @param {Uint8Array} bytes
 * @param {Uint8Array[]} pieces
 * @param {Uint8Array} dictionary
 */
function writeRemainder(bytes, pieces, dictionary) {
  let place = 0;
  for (const piece of pieces) {
    const runs = new Reader(inflate(new Reader(piece), LONGEST_PIECE, dictionary));
    while (runs.left) {
      place += runs.varint(bytes.length - place);
      const run = runs.take(runs.varint(bytes.length - place, 1));
      bytes.set(run, place);
      place += run.length;
    }
  }
}

/**
 * What gives the bits that a file has for the value at an index.
 * @param {Picture} picture
 * @param {Recipe["scaling"]} scaling
 * @returns {(index: number, bits: number) => bigint}
 */
function valueReader(picture, scaling) {
  const dtype = DTYPES.find(({ name }) => name === picture.dtype);
  check(dtype, "dtype");
  const integers = dtype.isFloat ? dtype.view(picture.data.buffer) : picture.data;
  if (!scaling) return (index) => BigInt(integers[index]);
  return (index, bits) => {
    const steps = (Number(picture.valueAt(index)) - scaling.zero) / scaling.scale;
    if (scaling.isFloat)
      return BigInt((bits > 32 ? FLOAT64 : FLOAT32).fromFloat(Number.isNaN(steps) ? 0 : steps));
    const size = Math.abs(steps);
    if (!(size < 2 ** 63)) return scaling.blank;
    return BigInt(Math.sign(steps) * (size < 2 ** 52 ? roundToEven(size) : size));
  };
}

/**
 * @param {Uint8Array} bytes
 * @param {Recipe["spans"][0]} span
 * @param {number[]} shape
 * @param {ReturnType<typeof valueReader>} bitsOf
 */
function addSpan(bytes, { offset, bits, isBigEndian, flipped, axes }, shape, bitsOf) {
  /** @type {(axis: number, index: number, place: number) => void} */
  const walk = (axis, index, place) => {
    if (axis === axes.length)
      return addValue(bytes, place, bitsOf(index, bits) ^ flipped, bits, isBigEndian);
    const { start, step, count, stride } = axes[axis];
    for (let number = 0; number < count; number++)
      walk(axis + 1, index * shape[axis] + start + number * step, place + number * stride);
  };
  walk(0, 0, offset);
}

/**
 * @param {Uint8Array} bytes
 * @param {number} place In bits.
 * @param {bigint} value
 * @param {number} bits
 * @param {boolean} isBigEndian
 */
function addValue(bytes, place, value, bits, isBigEndian) {
  const [first, before] = [Math.floor(place / 8), place % 8];
  const count = Math.ceil((before + bits) / 8);
  let rest =
    BigInt.asUintN(bits, value) << BigInt(isBigEndian ? 8 * count - before - bits : before);
  for (let number = 0; number < count; number++, rest >>= 8n)
    bytes[first + (isBigEndian ? count - 1 - number : number)] ^= Number(rest & 255n);
}
