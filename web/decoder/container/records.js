import { check, checkLimit, DamagedError, TooNewError, TruncatedError } from "../errors.js";
import { crc32 } from "./checksum.js";
import { join, Reader } from "./fields.js";
import { readHeader } from "./header.js";

/**
 * @typedef {{kind: string, payload: Uint8Array, complete: boolean, bound?: number, end?: number}}
 *   Record
 */
/** @typedef {ReturnType<typeof readContainer>} Container */

const KINDS = [
  "metadata",
  "parts",
  "values",
  "holes",
  "motion",
  "region",
  "tree",
  "mesh",
  "pyramid",
  "grid",
  "sparse",
  "bi-level",
  "stored",
  "interval",
  "correction",
  "extended",
];
const EXTENDED_KINDS = [
  "fast",
  "repeats",
  "low bits",
  "contour holes",
  "contour bi-level",
  "preview",
  "as channels",
  "extended pyramid",
  "deltas",
  "channel values",
];
const [OPEN, EXACT, INTEGER_BOUND, REAL_BOUND] = [0, 2, 3, 4];
const FIRST_BLOCK_BYTES = 1024;
const LARGEST_BLOCK_BYTES = 16384;
export const MAX_RECORDS = 128;
export const MAX_METADATA_BYTES = 16 << 20;

/**
 * @param {Uint8Array} file
 * @param {{maxBytes?: number, partial?: boolean}} options
 */
export function readContainer(file, { maxBytes, partial }) {
  const reader = new Reader(file.subarray(0, maxBytes));
  const header = readHeader(reader);
  reader.bytes = reader.bytes.subarray(0, header.annex?.start);
  const scanner = new Scanner(reader);
  try {
    scanner.readRecords();
  } catch (error) {
    // Before the first right checksum, the header itself may be what is damaged.
    const canSalvage = partial && scanner.isHeaderChecked && error instanceof DamagedError;
    const mayBeCut = partial || maxBytes !== undefined;
    if (error instanceof TruncatedError) error.message += `, after ${reader.bytes.length} bytes`;
    if (!(canSalvage || (mayBeCut && error instanceof TruncatedError))) throw error;
  }
  const { records, isWhole } = scanner;
  const metadata = records[0]?.kind === "metadata" ? records.shift() : undefined;
  return { header, metadata, records: records.flatMap(unwrap), isWhole };
}

class Scanner {
  /** @type {Record[]} */
  records = [];
  isHeaderChecked = false;
  isWhole = false;

  /** @param {Reader} reader */
  constructor(reader) {
    this.reader = reader;
    this.checksum = crc32(reader.bytes.subarray(0, reader.position));
  }

  readRecords() {
    const { reader } = this;
    while (!this.isWhole) {
      check(this.records.length < MAX_RECORDS, "number of records");
      const start = reader.position;
      const heading = readHeading(reader);
      if (heading.kind === "metadata")
        checkLimit(heading.size, MAX_METADATA_BYTES, "bytes of metadata");
      this.checksum = crc32(reader.bytes.subarray(start, reader.position), this.checksum);
      /** @type {Uint8Array[]} */
      const blocks = [];
      try {
        this.readBlocks(heading.size, blocks);
      } finally {
        if (blocks.length) this.records.push(recordOf(heading, join(blocks), reader.position));
      }
      this.isWhole = heading.isLast;
    }
    check(!reader.left, "bytes after the last record");
  }

  /**
   * @param {number} left
   * @param {Uint8Array[]} blocks Receives those before any fault.
   */
  readBlocks(left, blocks) {
    let limit = FIRST_BLOCK_BYTES;
    do {
      const expected = Number(this.reader.unsigned(4));
      const size = Math.min(left, limit);
      const block = this.reader.takeUpTo(size);
      this.checksum = crc32(block, this.checksum);
      const end = this.reader.position;
      check(
        block.length < size || this.checksum === expected,
        `checksum of bytes ${end - size} to ${end}`,
      );
      blocks.push(block);
      if (block.length < size) throw new TruncatedError();
      this.isHeaderChecked = true;
      left -= size;
      limit = Math.min(2 * limit, LARGEST_BLOCK_BYTES);
    } while (left);
  }
}

/** @param {Reader} reader */
export function readHeading(reader) {
  const byte = reader.byte();
  const state = (byte >> 4) & 7;
  check(state <= REAL_BOUND, "state of a record");
  let bound = state === EXACT ? 0 : undefined;
  if (state === INTEGER_BOUND) bound = reader.varint();
  if (state === REAL_BOUND) bound = reader.double();
  check(bound === undefined || (bound >= 0 && bound < Infinity), "bound");
  return { kind: KINDS[byte & 15], state, bound, isLast: byte >= 128, size: reader.varint() };
}

/**
 * @param {ReturnType<typeof readHeading>} heading
 * @param {Uint8Array} payload
 * @param {number} end
 * @returns {Record}
 */
export function recordOf({ kind, state, bound, size }, payload, end) {
  const complete = state !== OPEN && payload.length === size;
  return { kind, payload, complete, bound: complete ? bound : undefined, end };
}

/**
 * Give an extended record its own kind, or drop it if it ends before that.
 * @param {Record} record
 * @returns {Record[]}
 */
export function unwrap(record) {
  if (record.kind !== "extended") return [record];
  const { payload, complete } = record;
  check(payload.length || !complete, "length of a record");
  if (!payload.length) return [];
  const kind = EXTENDED_KINDS[payload[0]];
  if (!kind) throw new TooNewError(`extended kind ${payload[0]} needs a later decoder`);
  return [{ ...record, kind, payload: payload.subarray(1) }];
}
