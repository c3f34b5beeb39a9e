import { bitLength, clamp, MAX_CODE, roundShift, unfold } from "../../arithmetic.js";
import { Reader } from "../../container/fields.js";
import { check, untilEnd } from "../../errors.js";
import { planeOf, sampleCount } from "../../shape.js";
import { COARSE, Level } from "./level.js";
import { LinearMode } from "./linear.js";
import { MatchingMode } from "./matching.js";

/** @import { Record } from "../../container/records.js" */
/** @import { Shape } from "../../shape.js" */
/** @typedef {ReturnType<typeof readHeader>} Header */
/** @typedef {ReturnType<Raster["rowOf"]>} Row */

const [COLOUR, MATCHING] = [1, 2];
const LEAST_SIDE = 8;
const FIRST_ERROR = 64;

/**
 * @param {Record} record
 * @param {Shape} shape
 * @param {Int32Array} [preview]
 * @param {Uint8Array} [skipped]
 * @param {boolean} [guesses] Whether to interpolate what a prefix lacks, or to leave it -1.
 */
export function decodeFast({ payload, complete }, shape, preview, skipped, guesses = true) {
  check(Math.min(shape.height, shape.width) >= LEAST_SIDE, "kind of record");
  const raster = untilEnd(
    complete,
    () => new Raster(new Reader(payload), shape, guesses ? 0 : -1, skipped),
  );
  if (!raster) return undefined;
  const { codes } = raster;
  const { lowest, top } = raster.header;
  let isCut = false;
  for (let number = raster.level.number; number >= 0; number--) {
    if (number < raster.level.number) raster.descend();
    for (let band = 1; band < 4; band++) {
      for (let frame = 0; frame < shape.frames; frame++) {
        raster.rowsDone = 0;
        if (!isCut && !untilEnd(complete, () => raster.readBand(band, frame))) {
          if (!guesses) return codes;
          isCut = true;
          for (let i = 0; preview && i < codes.length; i++) codes[i] -= preview[i];
        }
        if (isCut) raster.interpolate(band, frame, preview ? 4 - 2 * Math.min(number, 2) : 4);
      }
    }
  }
  return isCut
    ? codes.map((code, i) => clamp(code + (preview?.[i] ?? 0), lowest, lowest + top))
    : codes;
}

/**
 * @param {Reader} reader
 * @param {Shape} shape
 */
function readHeader(reader, { frames, channels, height, width }) {
  const flags = reader.varint(COLOUR | MATCHING);
  const colour = (flags & COLOUR) > 0;
  check(!colour || channels >= 3, "colour flag");
  const lowest = reader.varint(MAX_CODE);
  const top = reader.varint(MAX_CODE - lowest);
  const bound = reader.varint(top);
  const step = 2 * bound + 1;
  const largest = 2 * Math.floor(((colour ? 2 : 1) * top + bound) / step);
  return { frames, channels, height, width, flags, colour, lowest, top, bound, step, largest };
}

class Raster {
  rowsDone = 0;

  /**
   * Reads as far as the first coarse band.
   * @param {Reader} reader
   * @param {Shape} shape
   * @param {number} blank The code of what has not been read.
   * @param {Uint8Array} [skipped]
   */
  constructor(reader, shape, blank, skipped) {
    this.header = readHeader(reader, shape);
    this.mode = new (this.header.flags & MATCHING ? MatchingMode : LinearMode)(reader, this.header);
    this.skipped = skipped;
    this.level = new Level(shape, bitLength(Math.min(shape.height, shape.width) - 1) - 1);
    this.codes = new Int32Array(sampleCount(shape)).fill(blank);
    this.tables = new Uint16Array(shape.width + 8);
    this.numbers = new Uint32Array(shape.width + 8);
    for (let frame = 0; frame < shape.frames; frame++) {
      for (let channel = 0; channel < shape.channels; channel++) this.readCoarse(frame, channel);
      for (let row = 0; row < this.level.heights[COARSE]; row++) this.emit(COARSE, frame, row);
    }
  }

  /** @param {number} channel */
  isDifference(channel) {
    return this.header.colour && (channel === 1 || channel === 2);
  }

  /**
   * Where a row starts among the part's samples.
   * @param {number} band
   * @param {number} frame
   * @param {number} channel
   * @param {number} row
   */
  sampleOf(band, frame, channel, row) {
    const { channels, height, width, colour } = this.header;
    const plane = frame * channels + (colour && channel < 2 ? 1 - channel : channel);
    return plane * height * width + this.level.pixelOf(band, row);
  }

  /**
   * @param {number} frame
   * @param {number} channel
   */
  readCoarse(frame, channel) {
    const { level, header } = this;
    const plane = frame * header.channels + channel;
    const most = header.top << +this.isDifference(channel);
    for (let row = 0, last = most >> 1; row < level.heights[COARSE]; row++) {
      let at = level.rowStart(plane, COARSE, row);
      for (const number of this.mode.decoder.list(level.widths[COARSE])) {
        check(number <= 2 * most, "coarse band");
        last = clamp(last + unfold(number), 0, most);
        level.values[at] = last;
        level.errors[at++] = FIRST_ERROR;
      }
      level.fillMargins(plane, COARSE, row);
    }
  }

  descend() {
    const finer = new Level(this.header, this.level.number - 1);
    finer.inherit(this.level);
    this.level = finer;
  }

  /**
   * @param {number} band
   * @param {number} frame
   * @param {number} channel
   * @param {number} row
   * @param {{start: number}[]} places
   */
  rowOf(band, frame, channel, row, places) {
    const { level, header, tables, numbers } = this;
    const plane = frame * header.channels + channel;
    const start = level.rowStart(plane, band, row);
    const taps = places.map((place) => place.start + plane * level.planeSize);
    const most = header.top << +this.isDifference(channel);
    return {
      level,
      band,
      frame,
      channel,
      plane,
      start,
      taps,
      count: level.widths[band],
      most,
      tables,
      numbers,
    };
  }

  /**
   * @param {number} band
   * @param {number} frame
   */
  readBand(band, frame) {
    const { level, mode, skipped, tables, numbers } = this;
    if (mode instanceof LinearMode) mode.startBand(level, band, frame);
    for (let y = 0; y < level.heights[band]; this.rowsDone = ++y) {
      const taps = level.taps(band, y);
      for (let channel = 0; channel < this.header.channels; channel++) {
        const row = this.rowOf(band, frame, channel, y, taps);
        const first = this.sampleOf(band, frame, channel, y);
        mode.chooseTables(row);
        for (let x = 0; skipped && x < row.count; x++)
          if (skipped[first + (x << (level.number + 1))]) tables[x] = 0;
        mode.decoder.readInto(numbers, tables, row.count);
        mode.reconstruct(row);
        level.fillMargins(row.plane, band, y);
      }
      this.emit(band, frame, y);
    }
    return true;
  }

  /**
   * Turn a finished row into codes.
   * @param {number} band
   * @param {number} frame
   * @param {number} row
   */
  emit(band, frame, row) {
    const { level, codes } = this;
    const { values } = level;
    const { channels, lowest, top } = this.header;
    const green = level.rowStart(frame * channels, band, row);
    for (let channel = 0; channel < channels; channel++) {
      const from = green + channel * level.planeSize;
      const to = this.sampleOf(band, frame, channel, row);
      const isDifference = this.isDifference(channel);
      for (let x = 0; x < level.widths[band]; x++) {
        const value = isDifference
          ? clamp(values[from + x] + values[green + x] - top, 0, top)
          : values[from + x];
        codes[to + (x << (level.number + 1))] = lowest + value;
      }
    }
  }

  /**
   * Guess the rows of a band that the prefix lacks.
   * @param {number} band
   * @param {number} frame
   * @param {number} weight
   */
  interpolate(band, frame, weight) {
    const { level, header } = this;
    const step = 2 << level.number;
    const sums = new Int32Array(level.widths[band]);
    for (let row = this.rowsDone; row < level.heights[band]; row++) {
      const taps = level.taps(band, row).slice(0, 4);
      for (let channel = 0; channel < header.channels; channel++) {
        const plane = planeOf(this.codes, header, frame, channel);
        sums.fill(0);
        for (const tap of taps) {
          const [start, last] = [level.pixelOf(tap.band, tap.row), level.widths[tap.band] - 1];
          for (let x = 0; x < sums.length; x++)
            sums[x] += plane[start + step * clamp(x + tap.column, 0, last)];
        }
        const start = level.pixelOf(band, row);
        for (let x = 0; x < sums.length; x++)
          plane[start + step * x] = roundShift(weight * sums[x], 4);
      }
    }
  }
}
