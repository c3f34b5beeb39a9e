// Raw DEFLATE (RFC 1951). Platforms disagree on what DecompressionStream does at a stream's end.

import { listOf } from "../arithmetic.js";
import { check } from "../errors.js";

/** @import { Reader } from "./fields.js" */

const LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];
const END_OF_BLOCK = 256;
const BEST_RATIO = 1032;
const [STORED, FIXED, DYNAMIC] = [0, 1, 2];
const FIXED_CODES = [
  codeOf(listOf(288, (symbol) => (symbol < 144 || symbol > 279 ? 8 : symbol < 256 ? 9 : 7))),
  codeOf(listOf(30, () => 5)),
];

/**
 * The symbols of a Huffman code, by their length.
 * @param {number[]} lengths
 */
function codeOf(lengths) {
  /** @type {number[][]} */
  const code = listOf(16, () => []);
  for (const [symbol, length] of lengths.entries()) code[length].push(symbol);
  return code;
}

class Inflater {
  buffer = 1; // The bits that are left of a byte, under a leading 1.
  size = 0;

  /**
   * @param {Reader} reader
   * @param {number} limit
   * @param {Uint8Array} dictionary
   */
  constructor(reader, limit, dictionary) {
    this.reader = reader;
    this.output = new Uint8Array(dictionary.length + Math.min(limit, BEST_RATIO * reader.left));
    this.output.set(dictionary);
    this.size = dictionary.length;
  }

  /** @param {number} count */
  bits(count) {
    let value = 0;
    for (let bit = 0; bit < count; bit++) {
      if (this.buffer === 1) this.buffer = 256 | this.reader.byte();
      value |= (this.buffer & 1) << bit;
      this.buffer >>= 1;
    }
    return value;
  }

  /** @param {number[][]} code */
  symbol(code) {
    for (let length = 1, index = 0; ; index -= code[length++].length) {
      check(length < code.length, "compressed data");
      index = 2 * index + this.bits(1);
      if (index < code[length].length) return code[length][index];
    }
  }

  /**
   * Symbols gain an extra bit after each `1 << shift` of them.
   * @param {number} symbol
   * @param {number} shift
   */
  extended(symbol, shift) {
    const extra = Math.max((symbol >> shift) - 1, 0);
    return ((symbol - (extra << shift)) << extra) + this.bits(extra);
  }

  /** @param {number} byte */
  put(byte) {
    check(this.size < this.output.length, "compressed data");
    this.output[this.size++] = byte;
  }

  readCodes() {
    const [literals, distances, count] = [this.bits(5) + 257, this.bits(5) + 1, this.bits(4) + 4];
    const sent = listOf(count, () => this.bits(3));
    const code = codeOf(listOf(19, (symbol) => sent[LENGTH_ORDER.indexOf(symbol)] ?? 0));
    /** @type {number[]} */
    const lengths = [];
    while (lengths.length < literals + distances) {
      const symbol = this.symbol(code);
      if (symbol < 16) lengths.push(symbol);
      else if (symbol === 16) lengths.push(...Array(3 + this.bits(2)).fill(lengths.at(-1) ?? 0));
      else lengths.push(...Array(symbol === 17 ? 3 + this.bits(3) : 11 + this.bits(7)).fill(0));
    }
    return [codeOf(lengths.slice(0, literals)), codeOf(lengths.slice(literals))];
  }

  readStored() {
    this.buffer = 1;
    const count = this.bits(16);
    check((count ^ this.bits(16)) === 0xffff, "compressed data");
    for (const byte of this.reader.take(count)) this.put(byte);
  }

  /** @param {number[][][]} codes */
  readCoded([literals, distances]) {
    for (;;) {
      const symbol = this.symbol(literals);
      if (symbol === END_OF_BLOCK) return;
      if (symbol < END_OF_BLOCK) this.put(symbol);
      else {
        const length = symbol === 285 ? 258 : 3 + this.extended(symbol - 257, 2);
        const distance = 1 + this.extended(this.symbol(distances), 1);
        check(symbol <= 285 && distance <= this.size, "compressed data");
        for (let i = 0; i < length; i++) this.put(this.output[this.size - distance]);
      }
    }
  }
}

/**
 * @param {Reader} reader
 * @param {number} limit
 * @param {Uint8Array} dictionary What the stream may quote before its start.
 */
export function inflate(reader, limit, dictionary = new Uint8Array()) {
  const inflater = new Inflater(reader, limit, dictionary);
  for (let isLast = 0; !isLast; ) {
    isLast = inflater.bits(1);
    const form = inflater.bits(2);
    check(form <= DYNAMIC, "compressed data");
    if (form === STORED) inflater.readStored();
    else inflater.readCoded(form === FIXED ? FIXED_CODES : inflater.readCodes());
  }
  return inflater.output.subarray(dictionary.length, inflater.size);
}
