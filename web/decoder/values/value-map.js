import { clamp, listOf, MAX_CODE } from "../arithmetic.js";
import { Reader } from "../container/fields.js";
import { inflate } from "../container/inflate.js";
import { check } from "../errors.js";
import { LARGEST_FLOATS } from "./dtypes.js";

/** @import { Record } from "../container/records.js" */
/** @import { Dtype, Elements } from "./dtypes.js" */
/**
 * A palette and a map by channel have a lookup for each channel, and other maps one for all.
 * @typedef {{top: number, isPalette?: boolean, lookups: ((code: number) => number | bigint)[]}}
 *   ValueMap
 */

const [ORDINAL, BINARY32, PALETTE, WITH_TABLE] = [0, 2, 3, 4];

/**
 * @param {Dtype} dtype
 * @returns {ValueMap}
 */
export function defaultMap(dtype) {
  const top = Math.min(Number(dtype.last), MAX_CODE);
  return { top, lookups: [(code) => dtype.fromOrdinal(BigInt(code))] };
}

/**
 * @param {Record} record
 * @param {Dtype} dtype
 * @param {number} channels
 * @returns {ValueMap}
 */
export function readValueMap({ kind, payload }, dtype, channels) {
  const reader = new Reader(payload);
  if (kind === "values") return readOneMap(reader, dtype, channels, WITH_TABLE + BINARY32);
  const maps = listOf(channels, () =>
    readOneMap(new Reader(reader.take(reader.varint())), dtype, 1, BINARY32),
  );
  return {
    top: Math.max(...maps.map(({ top }) => top)),
    lookups: maps.map(
      ({ top, lookups: [lookup] }) =>
        (code) =>
          lookup(Math.min(code, top)),
    ),
  };
}

/**
 * @param {Reader} reader
 * @param {Dtype} dtype
 * @param {number} channels
 * @param {number} lastForm
 * @returns {ValueMap}
 */
function readOneMap(reader, dtype, channels, lastForm) {
  const form = reader.varint(lastForm);
  const top = reader.varint(form === PALETTE ? 255 : form >= WITH_TABLE ? 65535 : MAX_CODE);
  if (form === PALETTE) {
    const palette = listOf(channels, () => listOf(top + 1, () => dtype.read(reader)));
    return { top, isPalette: true, lookups: palette.map((values) => (code) => values[code]) };
  }
  const kind = form % WITH_TABLE;
  const lattice =
    kind === ORDINAL
      ? readOrdinalLattice(reader, dtype)
      : readRealLattice(reader, dtype, kind === BINARY32);
  const places = form >= WITH_TABLE && readPlaces(reader, top + 1, kind === ORDINAL ? 64n : 62n);
  return { top, lookups: [(code) => lattice(places ? places[code] : BigInt(code))] };
}

/**
 * @param {Reader} reader
 * @param {Dtype} dtype
 */
function readOrdinalLattice(reader, dtype) {
  const [origin, step] = [reader.bigVarint(dtype.last), reader.bigVarint(dtype.last)];
  check(step, "value map");
  return (/** @type {bigint} */ place) => {
    const ordinal = origin + place * step;
    return dtype.fromOrdinal(ordinal < dtype.last ? ordinal : dtype.last);
  };
}

/**
 * @param {Reader} reader
 * @param {Dtype} dtype
 * @param {boolean} isSingle
 */
function readRealLattice(reader, dtype, isSingle) {
  const round = isSingle ? Math.fround : Number;
  const first = reader.signedVarint(2n ** 52n);
  const numbers = listOf(3, () => {
    const field = reader.varint(2 ** 32);
    const number = field ? field - 1 : reader.double();
    check(Math.abs(number) <= LARGEST_FLOATS[isSingle ? 2 : 3], "value map");
    return number;
  });
  check(dtype.isFloat && numbers[0] > 0 && numbers[1] >= 1, "value map");
  const [factor, divisor, offset] = numbers.map(round);
  const largest = LARGEST_FLOATS[Math.log2(dtype.size)];
  return (/** @type {bigint} */ place) => {
    let count = first + place;
    // A sticky bit keeps the way through a double from rounding twice.
    if (isSingle && count >> 53n > 0 && count & 2047n) count = (count | 2048n) & ~2047n;
    const value = round(round(round(round(Number(count)) * factor) / divisor) + offset);
    return dtype.fromFloat(clamp(value, -largest, largest));
  };
}

/**
 * @param {Reader} reader
 * @param {number} count
 * @param {bigint} bits
 */
function readPlaces(reader, count, bits) {
  const bytes = inflate(reader, 8 * count);
  check(bytes.length === 8 * count, "value map");
  const gaps = new BigUint64Array(bytes.map((_, i) => bytes[(i & 7) * count + (i >> 3)]).buffer);
  let place = 0n;
  return gaps.map((gap) => {
    place += gap;
    check(!(place >> bits), "value map");
    return place;
  });
}

/**
 * @param {ValueMap} map
 * @param {Dtype} dtype
 * @param {Int32Array} codes
 */
export function lookUp({ top, lookups, isPalette }, dtype, codes, frames = 1) {
  const planes = isPalette ? 1 : lookups.length;
  const size = (codes.length / frames / planes) >>> 0;
  const values = dtype.allocate(frames * lookups.length * size);
  for (const [channel, lookup] of lookups.entries()) {
    // A table of all values pays only if there are more samples than that.
    const table = dtype.allocate(top < frames * size ? top + 1 : 0);
    for (let code = 0; code < table.length; code++) table[code] = lookup(code);
    for (let frame = 0; frame < frames; frame++) {
      const start = (frame * lookups.length + channel) * size;
      const own = codes.subarray(isPalette ? frame * size : start).subarray(0, size);
      if (table.length) translate(own, table, values, start);
      else for (const [i, code] of own.entries()) values[start + i] = lookup(clamp(code, 0, top));
    }
  }
  return values;
}

/**
 * @param {Int32Array} codes
 * @param {Elements} table
 * @param {Elements} values
 * @param {number} start
 */
function translate(codes, table, values, start) {
  const top = table.length - 1;
  for (let i = 0; i < codes.length; i++) values[start + i] = table[clamp(codes[i], 0, top)];
}
