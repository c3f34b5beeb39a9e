// What follows the picture: docs/format/annex.md.

import { listOf } from "../arithmetic.js";
import { check, TruncatedError, untilEnd } from "../errors.js";
import { crc32 } from "./checksum.js";
import { Reader } from "./fields.js";

/** @import { Header } from "./header.js" */

export const [TABLE, ORIGINAL] = [1, 2];
const SECTION_BITS = 32;

/**
 * The pieces of a section, checked.
 * @param {Uint8Array} file
 * @param {NonNullable<Header["annex"]>} annex
 * @param {number} section
 */
export function readSection(file, { sections, start, directoryBytes, checksum }, section) {
  const directory = new Reader(checked(file, { start, size: directoryBytes, checksum }));
  let end = start + directoryBytes;
  const readEntry = () => {
    const size = directory.varint();
    end += size;
    return { start: end - size, size, checksum: Number(directory.unsigned(4)) };
  };
  const entries = untilEnd(true, () =>
    listOf(SECTION_BITS, (bit) =>
      (sections >>> bit) & 1 ? listOf(directory.varint(directory.left, 1), readEntry) : [],
    ),
  );
  return (entries?.[Math.log2(section)] ?? []).map((entry) => checked(file, entry));
}

/**
 * @param {Uint8Array} file
 * @param {{start: number, size: number, checksum: number}} piece
 */
function checked(file, { start, size, checksum }) {
  if (start + size > file.length) throw new TruncatedError();
  const bytes = file.subarray(start, start + size);
  check(crc32(bytes) === checksum, "checksum");
  return bytes;
}
