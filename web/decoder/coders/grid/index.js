import { bitLength, ceilShift, clamp, listOf, MAX_CODE, multiplyDivide } from "../../arithmetic.js";
import { Reader } from "../../container/fields.js";
import { RangeDecoder } from "../../entropy/range-decoder.js";
import { check, untilEnd } from "../../errors.js";
import { planeOf, sampleCount } from "../../shape.js";
import { GridModel } from "./model.js";

/** @import { Record } from "../../container/records.js" */
/** @import { Shape } from "../../shape.js" */
/** @typedef {ReturnType<typeof readHeader>} Header */

const REACHES = [256, 180, 128, 90, 64, 45, 32, 22, 16, 11, 8];
const TAPERS = [256, 230, 205, 181];
const COLOUR_WEIGHTS = [256, 627, 543];
const MAX_VALUE = 2 ** 27;

class Table {
  /**
   * @param {number} height
   * @param {number} width
   */
  constructor(height, width, shift = 0) {
    this.height = ceilShift(height, shift);
    this.width = ceilShift(width, shift);
    this.entries = new Int32Array(this.height * this.width);
  }

  /**
   * @param {number} y
   * @param {number} x
   */
  at(y, x) {
    return y >= 0 && y < this.height && x >= 0 && x < this.width
      ? this.entries[y * this.width + x]
      : 0;
  }

  /**
   * @param {number} y
   * @param {number} x
   */
  nearest(y, x) {
    return this.entries[clamp(y, 0, this.height - 1) * this.width + clamp(x, 0, this.width - 1)];
  }

  /**
   * @param {number} y
   * @param {number} x
   */
  four(y, x) {
    return (
      Math.abs(this.at(y, x)) +
      Math.abs(this.at(y, x + 1)) +
      Math.abs(this.at(y + 1, x)) +
      Math.abs(this.at(y + 1, x + 1))
    );
  }

  /** @param {(y: number, x: number) => number} make */
  fill(make) {
    for (let y = 0, i = 0; y < this.height; y++) {
      for (let x = 0; x < this.width; x++)
        this.entries[i++] = clamp(make(y, x), -MAX_VALUE, MAX_VALUE);
    }
  }
}

/** One level of one plane. */
export class Level {
  step = 1;
  group = 0;
  /** @type {Level} */
  coarser = this;
  /** @type {Level} */
  guide = this;
  /** @type {Level[]} */
  keys = [];

  /**
   * @param {number} height
   * @param {number} width
   */
  constructor(height, width) {
    this.cuts = new Table(height, width, 3);
    this.splits = new Table(height, width, 1);
    this.numbers = new Table(height, width);
    this.corrections = new Table(height, width);
    this.values = new Table(height, width);
  }

  /** @param {GridModel} model */
  readCells(model) {
    const { height, width, entries } = this.numbers;
    this.splits.fill((row, column) => {
      if (!this.coarser.splits.at(row >> 1, column >> 1) || !model.readSplit(this, row, column))
        return 0;
      for (let kind = +(entries.length > 1); kind < 4; kind++) {
        const [y, x] = [2 * row + (kind >> 1), 2 * column + (kind & 1)];
        if (y < height && x < width) entries[y * width + x] = model.readNumber(this, y, x);
      }
      return 1;
    });
  }

  interpolate() {
    const { keys, numbers, cuts, corrections } = this;
    const { values } = this.coarser;
    corrections.fill((y, x) => {
      const sum = keys.length && keys[0].corrections.at(y, x) + keys[1].corrections.at(y, x);
      return numbers.at(y, x) * this.step + ((sum * (2 - cuts.at(y >> 3, x >> 3)) + 2) >> 2);
    });
    this.values.fill((y, x) => {
      const above = values.nearest(y >> 1, x >> 1) + values.nearest(y >> 1, (x + 1) >> 1);
      const below =
        values.nearest((y + 1) >> 1, x >> 1) + values.nearest((y + 1) >> 1, (x + 1) >> 1);
      return ((above + below + 2) >> 2) + corrections.at(y, x);
    });
  }
}

/**
 * @param {Record} record
 * @param {Shape} shape
 */
export function decodeGrid({ payload, complete }, shape) {
  const codes = new Int32Array(sampleCount(shape));
  const reader = new Reader(payload);
  const header = untilEnd(complete, () => readHeader(reader, shape));
  if (!header) return codes;
  const model = new GridModel(new RangeDecoder(reader.takeUpTo(), complete));
  const aboveRoot = new Level(1, 1);
  aboveRoot.splits.fill(() => 1);
  let frames = listOf(shape.frames, () => listOf(shape.channels, () => aboveRoot));
  let isReading = true;
  for (let number = bitLength(Math.max(shape.height, shape.width) - 1); number >= 0; number--) {
    const { planes, finer } = descend(frames, header, shape, number);
    if (isReading) isReading = untilEnd(complete, () => readLevel(planes, model)) ?? false;
    for (const plane of planes) plane.interpolate();
    frames = finer;
  }
  const { lowest, highest, colour } = header;
  const fraction = header.step ? 4 : 0;
  const toCode = (/** @type {number} */ value) =>
    clamp(
      ((value + ((1 << fraction) >> 1)) >> fraction) + ((lowest + highest + 1) >> 1),
      lowest,
      highest,
    );
  for (const [frame, levels] of frames.entries()) {
    const planes = levels.map((level) => level.values.entries);
    if (colour) restoreColour(planes);
    for (const [channel, plane] of planes.entries())
      planeOf(codes, shape, frame, channel).set(plane.map(toCode));
  }
  return codes;
}

/**
 * @param {Reader} reader
 * @param {Shape} shape
 */
function readHeader(reader, shape) {
  const lowest = reader.varint(MAX_CODE);
  const highest = lowest + reader.varint(MAX_CODE - lowest);
  const field = reader.varint(2 ** 33 + 7);
  const colour = field & 1;
  check(!colour || shape.channels >= 3, "colour flag");
  return { lowest, highest, colour, step: Math.floor(field / 8), taper: TAPERS[(field & 7) >> 1] };
}

/**
 * The next level, by frame and channel, and its planes in their order.
 * @param {Level[][]} frames
 * @param {Header} header
 * @param {Shape} shape
 * @param {number} number
 */
function descend(frames, { step, taper, colour }, shape, number) {
  const finer = frames.map((levels) =>
    levels.map(() => new Level(ceilShift(shape.height, number), ceilShift(shape.width, number))),
  );
  const top = bitLength(frames.length - 1);
  /** @type {Level[]} */
  const planes = [];
  for (let time = top; time >= 0; time--) {
    let reach = 256 * REACHES[Math.min(number, 10)];
    for (let i = 0; i < time; i++) reach = (reach * taper) >> 8;
    for (let frame = time < top ? 1 << time : 0; frame < frames.length; frame += 2 << time) {
      const [before, after = before] = [finer[frame - (1 << time)], finer[frame + (1 << time)]];
      for (const [channel, level] of finer[frame].entries()) {
        level.step = Math.max(
          1,
          multiplyDivide(
            step,
            reach * COLOUR_WEIGHTS[colour && channel < 3 ? channel : 0],
            2 ** 24,
          ),
        );
        level.group = 6 * +(frame > 0) + 3 * +(channel > 0) + Math.min(number, 2);
        level.coarser = frames[frame][channel];
        level.guide = planes.at(channel ? -1 : -shape.channels) ?? new Level(0, 0);
        level.keys = frame ? [before[channel], after[channel]] : [];
        planes.push(level);
      }
    }
  }
  return { planes, finer };
}

/**
 * @param {Level[]} planes
 * @param {GridModel} model
 */
function readLevel(planes, model) {
  for (const plane of planes)
    if (plane.keys.length) plane.cuts.fill((row, column) => model.readCut(plane, row, column));
  for (const plane of planes) plane.readCells(model);
  return true;
}

/** @param {Int32Array[]} planes */
function restoreColour([first, second, third]) {
  for (let i = 0; i < first.length; i++) {
    const base = first[i] - (third[i] >> 1);
    const blue = base - (second[i] >> 1);
    first[i] = blue + second[i];
    second[i] = base + third[i];
    third[i] = blue;
  }
}
