const EXIF_PREFIX = "Exif\0\0";
const ORIENTATION_TAG = 0x0112;
const ENTRY_BYTES = 12;
export const UPRIGHT = 1;

/**
 * EXIF's orientation, from 1 to 8. Faulty EXIF is no reason to hide a picture.
 * @param {Uint8Array} [exif]
 */
export function orientationOf(exif) {
  if (!exif) return UPRIGHT;
  const skip = String.fromCharCode(...exif.subarray(0, 6)) === EXIF_PREFIX ? 6 : 0;
  const view = new DataView(exif.buffer, exif.byteOffset + skip, exif.length - skip);
  if (view.byteLength < 8) return UPRIGHT;
  const isLittleEndian = view.getUint8(0) === "I".charCodeAt(0);
  const first = view.getUint32(4, isLittleEndian) + 2;
  const count = first <= view.byteLength ? view.getUint16(first - 2, isLittleEndian) : 0;
  const end = Math.min(first + count * ENTRY_BYTES, view.byteLength);
  for (let at = first; at + ENTRY_BYTES <= end; at += ENTRY_BYTES) {
    if (view.getUint16(at, isLittleEndian) !== ORIENTATION_TAG) continue;
    const orientation = view.getUint16(at + 8, isLittleEndian);
    if (orientation >= 1 && orientation <= 8) return orientation;
  }
  return UPRIGHT;
}

/**
 * The size that is shown, the stored pixel for each shown one, and the other way round.
 * @param {{width: number, height: number}} stored
 * @param {number} orientation
 */
export function orient({ width, height }, orientation) {
  const isTransposed = orientation > 4;
  const flipsColumns = [2, 3, 7, 8].includes(orientation);
  const flipsRows = [3, 4, 6, 7].includes(orientation);
  /** @type {(column: number, row: number) => number[]} */
  const flipped = (column, row) => [
    flipsColumns ? width - 1 - column : column,
    flipsRows ? height - 1 - row : row,
  ];
  return {
    /** @type {(column: number, row: number) => number} */
    xOf: (column, row) => flipped(column, row)[+isTransposed],
    /** @type {(column: number, row: number) => number} */
    yOf: (column, row) => flipped(column, row)[+!isTransposed],
    width: isTransposed ? height : width,
    height: isTransposed ? width : height,
    /**
     * @param {number} x
     * @param {number} y
     */
    columnOf(x, y) {
      const column = isTransposed ? y : x;
      return flipsColumns ? width - 1 - column : column;
    },
    /**
     * @param {number} x
     * @param {number} y
     */
    rowOf(x, y) {
      const row = isTransposed ? x : y;
      return flipsRows ? height - 1 - row : row;
    },
  };
}
