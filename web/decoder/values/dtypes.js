// Values are held as their bits, so that even a NaN's payload survives.

import { check } from "../errors.js";

/** @import { Reader } from "../container/fields.js" */
/**
 * A typed array: of bigints if they have 64 bits, and else of numbers.
 * @typedef {{[index: number]: any, length: number, buffer: ArrayBufferLike}} Elements
 */

const BITS = [Uint8Array, Uint16Array, Uint32Array, BigUint64Array];
export const LARGEST_FLOATS = [0, 65504, 3.4028234663852886e38, Number.MAX_VALUE];

export class Dtype {
  /**
   * @param {string} name
   * @param {{new (buffer: any): Elements, BYTES_PER_ELEMENT: number}} Values
   */
  constructor(name, Values) {
    this.name = name;
    this.Values = Values;
    this.size = Values.BYTES_PER_ELEMENT;
    this.isFloat = name.startsWith("float");
    this.isBool = name === "bool";
    this.last = this.isBool ? 1n : (1n << BigInt(8 * this.size)) - 1n;
    this.signBit = this.isFloat || name.startsWith("int") ? this.last / 2n + 1n : 0n;
    this.bits = this.allocate(1);
    this.value = new Values(this.bits.buffer);
  }

  /**
   * @param {number} count
   * @returns {Elements}
   */
  allocate(count) {
    return this.view(new ArrayBuffer(count * this.size));
  }

  /**
   * @param {ArrayBufferLike} buffer
   * @returns {Elements}
   */
  view(buffer) {
    return new BITS[Math.log2(this.size)](/** @type {ArrayBuffer} */ (buffer));
  }

  /** @param {bigint} bits */
  wrap(bits) {
    return this.size === 8 ? bits & this.last : Number(bits & this.last);
  }

  /** @param {Reader} reader */
  read(reader) {
    const bits = reader.unsigned(this.size);
    check(bits <= this.last, "bool");
    return this.wrap(bits);
  }

  /** @param {number | bigint} bits */
  toOrdinal(bits) {
    return BigInt(bits) ^ (this.isFloat && bits >= this.signBit ? this.last : this.signBit);
  }

  /** @param {bigint} ordinal */
  fromOrdinal(ordinal) {
    return this.wrap(
      ordinal ^ (this.isFloat && !(ordinal & this.signBit) ? this.last : this.signBit),
    );
  }

  /** @param {number | bigint} bits */
  toValue(bits) {
    this.bits[0] = bits;
    return this.name === "float16" ? fromHalf(this.bits[0]) : this.value[0];
  }

  /** @param {number} value */
  fromFloat(value) {
    this.value[0] = this.size === 2 ? toHalf(value) : value;
    return this.bits[0];
  }

  /** @param {number | bigint} bits */
  exponentOf(bits) {
    if (!this.isFloat) return 0;
    return (
      (typeof bits === "bigint" ? Number(bits >> 52n) : bits >> (this.size === 2 ? 10 : 23)) & 63
    );
  }
}

export const DTYPES = Object.entries({
  bool: Uint8Array,
  uint8: Uint8Array,
  int8: Int8Array,
  uint16: Uint16Array,
  int16: Int16Array,
  uint32: Uint32Array,
  int32: Int32Array,
  uint64: BigUint64Array,
  int64: BigInt64Array,
  float16: Uint16Array,
  float32: Float32Array,
  float64: Float64Array,
}).map(([name, Values]) => new Dtype(name, Values));

/**
 * Adding 2**52 leaves no bits for a fraction.
 * @param {number} value
 */
export function roundToEven(value) {
  return value + 2 ** 52 - 2 ** 52;
}

/** @param {number} bits */
export function fromHalf(bits) {
  const exponent = (bits >> 10) & 31;
  const fraction = bits & 1023;
  let size = (exponent ? (1024 + fraction) * (1 << (exponent - 1)) : fraction) / 2 ** 24;
  if (exponent === 31) size = fraction ? NaN : Infinity;
  return bits >> 15 ? -size : size;
}

/** @param {number} value */
function toHalf(value) {
  let units = Math.abs(value) * 2 ** 24;
  let exponent = 0;
  for (; units >= 2048; units /= 2) exponent++;
  return (1 / value < 0 ? 0x8000 : 0) + (exponent << 10) + roundToEven(units);
}
