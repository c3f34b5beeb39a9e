import { listOf } from "../../arithmetic.js";

const STARTS = [0, 1, 2, 4, 6, 9, 13, 18, 26, 36, 52, 74, 104, 160, 256, 400];

const CROWDS = STARTS.flatMap((near) => STARTS.map((far) => 13 * near + 10 * far));
const ODDS = CROWDS.map((crowd) => [20 * crowd + 200, 11 * crowd + 11000]);
const JOINT = ODDS.map(([yes, no]) => logit(yes, no));
const CHANCE = ODDS.map(([yes, no]) => ((yes * 65536) / (yes + no)) << 7);
const BLOCK = STARTS.map((far) => Math.min(logit(23 * far + 20, 400), 65536));
const REFINE = [1150, 575, 170].flatMap((lean) =>
  STARTS.map((start) => (32768 - Math.floor((1024 * lean) / (40 + start))) << 7),
);
const SIGN = [38, 32, 19, 19, 0, 0, -26, 6, 0, 22, 0, 0, 6, -26, 22, 0, 0, 0, 6, 6, -6, -6, 0, 0];

/**
 * @param {number} yes
 * @param {number} no
 */
function logit(yes, no) {
  let value = (BigInt(yes) << 80n) / BigInt(no);
  const whole = value.toString(2).length - 1;
  let bits = whole - 80;
  value >>= BigInt(whole - 40);
  for (let i = 0; i < 16; i++) {
    value = (value * value) >> 40n;
    const carry = value >> 41n;
    bits = 2 * bits + Number(carry);
    value >>= carry;
  }
  return Math.floor((bits * 45426) / 65536);
}

/**
 * @param {number[]} first
 * @param {number} copies
 */
function repeated(first, copies) {
  return new Int32Array(listOf(copies, () => first).flat());
}

export function classTable() {
  const classes = new Uint8Array(2048);
  for (const [number, start] of STARTS.entries()) classes.fill(number, start);
  return classes;
}

export class Models {
  blockLogits = repeated(BLOCK, 1);
  refinementChances = repeated(REFINE, 2);
  significanceChances = repeated(CHANCE, 2);
  jointLogits = repeated(JOINT, 2);
  neighbourLogits = new Int32Array(3 * 4 * 9);
  signWeights = repeated(SIGN, 3).map((weight) => 1024 * weight);
}
