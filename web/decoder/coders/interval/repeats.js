import { clamp, floorShift } from "../../arithmetic.js";

/** @import { RangeDecoder } from "../../entropy/range-decoder.js" */

const SLOTS = 2 ** 19;
const MULTIPLIER = 0x2f0b4c47;
const TAPS_BY_ORDER = [0, 2, 6, 12, 22];
const CONTEXTS = 64;
const NONE = -1;

/** Finds the code that a sample may well repeat. */
export class Repeats {
  code = NONE;
  context = 0;
  chances = new Int32Array(CONTEXTS * (1 + TAPS_BY_ORDER.length));

  /** @param {boolean} hashed */
  constructor(hashed) {
    this.hashes = new Int32Array(hashed ? TAPS_BY_ORDER.length : 0);
    /** Two entries a slot: its hash, and `8 * code + run`. */
    this.slots = new Int32Array(hashed ? 2 * SLOTS : 0);
  }

  /**
   * @param {Int32Array} codes
   * @param {number} at
   * @param {Int32Array} taps
   * @param {number} green
   * @param {number} right
   * @param {number} hash
   */
  find(codes, at, taps, green, right, hash) {
    const west = codes[at - 1],
      north = codes[at + taps[1]],
      corner = codes[at + taps[2]];
    const pattern =
      +(west === corner) + 2 * +(north === corner) + 4 * +(north === codes[at + taps[3]]);
    const flat = green + (pattern & 1 ? north : west);
    const isFlat = (pattern & 3) > 0;
    this.code = isFlat ? flat : NONE;
    this.context =
      8 * pattern + 4 * +(west === codes[at - 2]) + 2 * +(north === codes[at + taps[5]]) + right;
    for (let order = 0, tap = 0; order < this.hashes.length; order++) {
      while (tap < TAPS_BY_ORDER[order])
        hash = (Math.imul(hash, MULTIPLIER) + codes[at + taps[tap++]]) | 0;
      hash = Math.imul((hash ^ (hash >>> 15)) + 1, MULTIPLIER);
      this.hashes[order] = hash;
      const entry = this.match(hash);
      if (!entry || (!order && isFlat && right)) continue;
      this.code = entry >> 3;
      const agreement = !isFlat ? 0 : this.code !== flat ? 1 : pattern === 7 ? 3 : 2;
      this.context = CONTEXTS * (1 + order) + 16 * agreement + 8 * right + (entry & 7);
    }
  }

  /** @param {number} hash */
  match(hash) {
    const slot = 2 * (hash >>> 13);
    return this.slots[slot] === hash ? this.slots[slot + 1] : 0;
  }

  /** @param {number} code */
  remember(code) {
    for (let order = 0; order < this.hashes.length; order++) {
      const hash = this.hashes[order];
      const slot = 2 * (hash >>> 13);
      const entry = this.match(hash);
      const run = entry & 7;
      this.slots[slot] = hash;
      if (entry >> 3 === code) this.slots[slot + 1] = 8 * code + Math.min(run + 1, 7);
      else this.slots[slot + 1] = run > 2 ? entry - run + (run >> 1) : 8 * code + 1;
    }
  }

  /**
   * @param {RangeDecoder} decoder
   * @param {number} share
   */
  readBit(decoder, share) {
    const chance = this.chances[this.context];
    const room = chance > 0 ? 65536 - share : share;
    const probability = clamp(share + floorShift(room * chance, 16), 8, 65528) | 0;
    const bit = decoder.bit(probability);
    this.chances[this.context] = clamp(
      chance + ((65536 * bit - probability) >> 6) + bit,
      -32768,
      65535,
    );
    return bit;
  }
}
