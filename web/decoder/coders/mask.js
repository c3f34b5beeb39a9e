import { bitLength, countOnes } from "../arithmetic.js";
import { ContextSumModel } from "../entropy/context-sum.js";
import { RangeDecoder } from "../entropy/range-decoder.js";
import { check } from "../errors.js";

/** @import { Reader } from "../container/fields.js" */

const [NO_BOX, CODED_BOX] = [0, 2];
const LEAST_VARIANCE = 2 ** 16;
const PIXEL_CONTEXTS = [6, 12, 15, 13, 15, 14, 12, 13].map((bits) => 1 << bits);
const PIXEL_PRIORS = [1024, 64, 80, 64, 96, 64, 64, 64];
const LONGEST_STRETCH = 4096;
const KEPT_ROWS = 8;
const MARGIN = 32;

/**
 * @param {Reader} reader
 * @param {Uint8Array} bits
 * @param {number} width
 * @param {boolean} complete
 */
export function decodeMask(reader, bits, width, complete) {
  const height = bits.length / width;
  const field = reader.varint(5);
  const [form, background] = [field >> 1, field & 1];
  if (form === NO_BOX) return void bits.fill(background);
  const [top, bottom, left, right] = [height, height, width, width].map((most) =>
    reader.varint(most),
  );
  check(top + bottom < height && left + right < width, "field");
  const box =
    form === CODED_BOX &&
    new Box(new RangeDecoder(reader.takeUpTo(), complete), width - left - right);
  for (let y = 0; y < height; y++) {
    const isInBox = y >= top && y < height - bottom;
    if (box && isInBox) box.readRow();
    bits.fill(background, y * width, (y + 1) * width);
    for (let x = left; isInBox && x < width - right; x++) {
      bits[y * width + x] ^= box ? box.columns[x - left + 1] & 1 : 1;
    }
  }
}

/** @param {number} value */
function hash(value) {
  return Math.imul(value, 0x2545f491) >>> 17;
}

class Box {
  repeatModel = new ContextSumModel([1, 4], [512, 1024], LEAST_VARIANCE);
  brokenModel = new ContextSumModel([2, 28], [512, 256], LEAST_VARIANCE);
  pixelModel = new ContextSumModel(PIXEL_CONTEXTS, PIXEL_PRIORS, LEAST_VARIANCE);
  x = 0;
  y = 0;
  colour = 0;
  lastChange = 0;

  /**
   * @param {RangeDecoder} decoder
   * @param {number} width
   */
  constructor(decoder, width) {
    this.decoder = decoder;
    this.width = width;
    this.stride = (width + 3 * MARGIN) >> 3;
    /** A ring of the latest rows, eight pixels to a byte. */
    this.rows = new Uint8Array(KEPT_ROWS * this.stride);
    this.view = new DataView(this.rows.buffer);
    /** For each column from -1, the pixels of the finished rows, the latest in bit 0. */
    this.columns = new Uint16Array(width + 2);
  }

  /** @param {number} up */
  rowStart(up) {
    return ((this.y - up) & (KEPT_ROWS - 1)) * this.stride;
  }

  /**
   * @param {number} up
   * @param {number} first
   * @param {number} last
   */
  row(up, first, last) {
    const column = MARGIN + this.x + first;
    const word = this.view.getInt32(this.rowStart(up) + (column >> 3));
    return (word << (column & 7)) >>> (31 - last + first);
  }

  readRow() {
    const { rows, columns, width, stride, repeatModel } = this;
    const start = this.rowStart(0);
    const isRepeat = repeatModel.read(this.decoder);
    repeatModel.contexts[1] = (2 * repeatModel.contexts[1] + isRepeat) & 3;
    if (isRepeat) rows.copyWithin(start, this.rowStart(1), this.rowStart(1) + stride);
    else {
      rows.fill(0, start, start + stride);
      this.x = this.colour = 0;
      this.lastChange = -LONGEST_STRETCH;
      while (this.x < width) this.readRun();
    }
    this.decoder.stopIfExhausted();
    for (let x = 0; x < width; x++) {
      columns[x + 1] =
        (columns[x + 1] << 1) | ((rows[start + ((MARGIN + x) >> 3)] >> (7 - (x & 7))) & 1);
    }
    this.y++;
  }

  readRun() {
    const { colour, brokenModel, decoder } = this;
    const length = this.stretchLength();
    if (!length) return this.put(this.readPixel(), 1);
    brokenModel.contexts[0] = colour;
    brokenModel.contexts[1] = 2 * bitLength(length) + colour;
    if (!brokenModel.read(decoder)) return this.put(colour, length);
    this.put(colour, decoder.uniform(length));
    this.put(1 - colour, 1);
  }

  /**
   * @param {number} colour
   * @param {number} count
   */
  put(colour, count) {
    if (colour !== this.colour) this.lastChange = this.x;
    for (let x = this.x; colour && x < this.x + count; x++) {
      this.rows[this.rowStart(0) + ((MARGIN + x) >> 3)] |= 128 >> (x & 7);
    }
    this.colour = colour;
    this.x += count;
  }

  stretchLength() {
    const { x, width, colour } = this;
    const plain = colour * 0x1ffff;
    if (
      this.row(0, -16, -1) !== plain >> 1 ||
      this.row(1, -8, 8) !== plain ||
      this.row(2, -8, 8) !== plain
    )
      return 0;
    const most = Math.min(x - this.lastChange, LONGEST_STRETCH);
    const limit = Math.min(x + most + 8, width);
    let end = x;
    while (end < limit && (this.columns[end + 1] & 255) === colour * 255) end++;
    return end === width ? Math.min(end - x, most) : Math.max(end - x - 8, 0);
  }

  readPixel() {
    const { x, columns } = this;
    const { contexts } = this.pixelModel;
    const left = this.row(0, -22, -1);
    const line = left | this.row(1, -22, -1);
    const count = countOnes(left & 0x7fff);
    const few = Math.min(count, 3);
    const upper = (this.row(2, -3, 3) << 8) | (this.row(3, -2, 2) << 3) | this.row(4, -1, 1);
    const onesAbove = (countOnes(this.row(1, -7, 7)) << 3) | (countOnes(this.row(2, -7, 7)) >> 1);
    contexts[0] = ((left & 3) << 4) | (this.row(1, -1, 1) << 1) | this.row(2, 0, 0);
    contexts[1] = ((left & 15) << 8) | (this.row(1, -2, 2) << 3) | this.row(2, -1, 1);
    contexts[2] = hash(((left & 31) << 22) | (this.row(1, -3, 3) << 15) | upper);
    contexts[3] = ((left & 4095) << 1) | +(this.row(1, 0, 2) > 0);
    contexts[4] = hash(line);
    contexts[5] = ((line & 127) << 7) | (this.row(1, 0, 4) << 2) | few;
    contexts[6] = (((columns[x] | columns[x + 1] | columns[x + 2]) & 1023) << 2) | few;
    contexts[7] = (count << 9) | (onesAbove << 2) | (left & 3);
    return this.pixelModel.read(this.decoder);
  }
}
