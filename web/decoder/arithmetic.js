// The specification's integer notation, on doubles. Unlike `>>`, these are exact beyond 32 bits.

export const MAX_CODE = 2 ** 20 - 1;
/** Below this, integers and the floors of their quotients are exact. */
export const EXACT = 2 ** 52;
/** Bounds the relative error of a few operations on doubles. */
export const SLACK = 2 ** -50;

const RECIPROCALS = new Float64Array(listOf(64, (bits) => 1 / Number(1n << BigInt(bits))));

/**
 * @param {number} value
 * @param {number} least
 * @param {number} most
 */
export function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

/** @param {number} value */
export function bitLength(value) {
  return value < 2 ** 32 ? 32 - Math.clz32(value) : 64 - Math.clz32(value / 2 ** 32);
}

/** @param {number} value */
export function countOnes(value) {
  let count = 0;
  for (; value; value &= value - 1) count++;
  return count;
}

/**
 * @param {number} value
 * @param {number} bits
 */
export function floorShift(value, bits) {
  return Math.floor(value * RECIPROCALS[bits]);
}

/**
 * @param {number} value
 * @param {number} bits
 */
export function roundShift(value, bits) {
  return Math.floor(value * RECIPROCALS[bits] + 0.5);
}

/**
 * @param {number} value
 * @param {number} bits
 */
export function ceilShift(value, bits) {
  return (value + (1 << bits) - 1) >> bits;
}

/**
 * Whether a quotient is too near an integer to trust its floor.
 * @param {number} quotient
 */
export function isDoubtful(quotient) {
  return Math.abs(quotient - Math.round(quotient)) <= Math.abs(quotient) * SLACK;
}

/**
 * `a * b // divisor`, however large the product.
 * @param {number} a
 * @param {number} b
 * @param {number} divisor
 */
export function multiplyDivide(a, b, divisor) {
  const quotient = (a * b) / divisor;
  if (Math.abs(a * b) < EXACT || !isDoubtful(quotient)) return Math.floor(quotient);
  const product = BigInt(a) * BigInt(b);
  return Number((product < 0 ? product - BigInt(divisor) + 1n : product) / BigInt(divisor));
}

/**
 * 0, 1, 2, 3, 4 become 0, 1, -1, 2, -2.
 * @param {number} number
 */
export function unfold(number) {
  return number & 1 ? (number >>> 1) + 1 : 0 - (number >>> 1);
}

/**
 * The last index whose `start` is at most `target`.
 * @param {number} count
 * @param {number} target
 * @param {(index: number) => number} start
 */
export function bisect(count, target, start) {
  let low = 0;
  for (let high = count; high - low > 1; ) {
    const middle = (low + high) >> 1;
    if (start(middle) <= target) low = middle;
    else high = middle;
  }
  return low;
}

/**
 * @template T
 * @param {number} length
 * @param {(index: number) => T} make
 */
export function listOf(length, make) {
  const list = [];
  for (let i = 0; i < length; i++) list.push(make(i));
  return list;
}

/**
 * @template T
 * @param {T[]} items
 * @param {(item: T, index: number) => number} term
 */
export function sumOf(items, term) {
  let sum = 0;
  for (let i = 0; i < items.length; i++) sum += term(items[i], i);
  return sum;
}
