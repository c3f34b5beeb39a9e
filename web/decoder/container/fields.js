import { check, TruncatedError } from "../errors.js";

const MAX_VARINT_BYTES = 10;

/** Reads fields in turn, and throws a TruncatedError where the bytes end. */
export class Reader {
  position = 0;

  /** @param {Uint8Array} bytes */
  constructor(bytes) {
    this.bytes = bytes;
  }

  get left() {
    return this.bytes.length - this.position;
  }

  byte() {
    if (!this.left) throw new TruncatedError();
    return this.bytes[this.position++];
  }

  /** @param {number} count */
  take(count) {
    if (count > this.left) throw new TruncatedError();
    return this.takeUpTo(count);
  }

  takeUpTo(count = Infinity) {
    const taken = this.bytes.subarray(this.position, this.position + count);
    this.position += taken.length;
    return taken;
  }

  /** @param {number} size */
  unsigned(size) {
    return this.take(size).reduceRight((sum, byte) => (sum << 8n) | BigInt(byte), 0n);
  }

  double() {
    return new Float64Array(new Uint8Array(this.take(8)).buffer)[0];
  }

  bigVarint(most = 2n ** 64n - 1n) {
    let value = 0n;
    for (let count = 0, byte = 128; byte >= 128; count++) {
      check(count < MAX_VARINT_BYTES, "varint");
      byte = this.byte();
      value |= BigInt(byte & 127) << BigInt(7 * count);
    }
    check(value <= most, "field");
    return value;
  }

  varint(most = Infinity, least = 0) {
    const value = Number(this.bigVarint());
    check(value >= least && value <= most, "field");
    return value;
  }

  /** @param {bigint} most */
  signedVarint(most) {
    const value = this.bigVarint(2n * most);
    return value & 1n ? ~(value >> 1n) : value >> 1n;
  }
}

/** @param {Uint8Array[]} pieces */
export function join(pieces) {
  if (pieces.length === 1) return pieces[0];
  const joined = new Uint8Array(pieces.reduce((sum, piece) => sum + piece.length, 0));
  let position = 0;
  for (const piece of pieces) {
    joined.set(piece, position);
    position += piece.length;
  }
  return joined;
}
