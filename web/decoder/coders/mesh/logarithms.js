// Logarithms count in 256ths of an octave.

import { bitLength, clamp, floorShift } from "../../arithmetic.js";

/** @param {number} value */
export function log(value) {
  const whole = bitLength(value) - 1;
  return (256 * (whole - 1) + floorShift(256 * value, whole)) | 0;
}

/** @param {number} logarithm */
export function exp(logarithm) {
  return floorShift((256 + (logarithm & 255)) * 2 ** 32, 40 - (logarithm >> 8));
}

/**
 * @param {number} logarithm
 * @param {number} even
 */
export function half(logarithm, even) {
  return clamp((logarithm >> 7) + even, 0, 15);
}

/**
 * @param {number} logarithm
 * @param {number} even
 */
export function octave(logarithm, even) {
  return half(logarithm >> 1, even);
}
