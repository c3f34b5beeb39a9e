import { bitLength, clamp, listOf, unfold } from "../../arithmetic.js";
import { RansDecoder, TOKENS } from "../../entropy/rans.js";
import { check } from "../../errors.js";
import { trained } from "../../tables.js";

/** @import { Reader } from "../../container/fields.js" */
/** @import { Header, Row } from "./index.js" */
/** @import { Level } from "./level.js" */

const WEIGHTS = 43;
const [REFERENCES, SKEW, ERRORS, REFERENCE_ERRORS, SPREAD, BIAS] = [15, 30, 31, 38, 41, 42];
const DEFAULT_WEIGHTS = 2 * 3 * 3 * WEIGHTS;
const DEFAULT_TABLES = 115;
const LEAST_SAMPLES = 256;
const [STILL, BETWEEN, USUAL] = [2, 3, 27];

/**
 * Add five weighted rows: as many as stay in registers.
 * @param {Int32Array} sums
 * @param {number} count
 * @param {Int32Array} source
 * @param {number[]} starts
 * @param {number[]} weights
 */
function accumulate(sums, count, source, [a, b, c, d, e], [wa, wb, wc, wd, we]) {
  const { imul } = Math;
  for (let x = 0; x < count; x++) {
    const sum = imul(wa, source[a + x]) + imul(wb, source[b + x]) + imul(wc, source[c + x]);
    sums[x] += sum + imul(wd, source[d + x]) + imul(we, source[e + x]);
  }
}

export class LinearMode {
  /** @type {number[][]} */
  weights = [];

  /**
   * @param {Reader} reader
   * @param {Header} header
   */
  constructor(reader, header) {
    this.header = header;
    this.defaults = trained.fast.subarray(
      header.bound ? DEFAULT_WEIGHTS + DEFAULT_TABLES * TOKENS : 0,
    );
    this.size = Math.min(bitLength(header.top) + 6, 24);
    this.decoder = new RansDecoder(
      reader,
      19 + 4 * this.size,
      header.largest,
      (table) => Math.max((table - 47) >> 2, 0),
      this.defaults.subarray(DEFAULT_WEIGHTS),
    );
    this.predictions = new Int32Array(header.width);
    this.activities = new Int32Array(header.width);
  }

  /**
   * How many planes back each lies; 0 if it is lacking.
   * @param {number} frame
   * @param {number} channel
   */
  references(frame, channel) {
    return [+(channel > 0), channel > 1 ? 2 : 0, frame ? this.header.channels : 0];
  }

  /**
   * @param {Level} level
   * @param {number} band
   * @param {number} frame
   */
  startBand(level, band, frame) {
    const { channels, colour } = this.header;
    if (!frame) {
      this.weights = listOf(channels, (channel) => {
        const kind = 3 * +(level.number > 0) + (colour && channel < 3 ? channel : 0);
        return listOf(WEIGHTS, (i) => this.defaults[(3 * kind + band - 1) * WEIGHTS + i]);
      });
    }
    if (level.heights[band] * level.widths[band] < LEAST_SAMPLES) return;
    for (const [first, end] of [
      [0, ERRORS],
      [ERRORS, WEIGHTS],
    ]) {
      for (const [channel, weights] of this.weights.entries()) {
        if (this.decoder.list(1)[0])
          this.readChanges(weights, first, end, this.references(frame, channel));
      }
    }
  }

  /**
   * @param {number[]} weights
   * @param {number} first
   * @param {number} end
   * @param {number[]} references
   */
  readChanges(weights, first, end, references) {
    const anchorOf = (/** @type {number} */ i) => (i < REFERENCES ? 0 : i - (i % 5));
    const free = listOf(end - first, (i) => first + i).filter((i) => {
      if (i >= SKEW) return references[i - REFERENCE_ERRORS] !== 0;
      return i !== anchorOf(i) && references[Math.floor((i - REFERENCES) / 5)] !== 0;
    });
    for (const [place, number] of this.decoder.list(free.length).entries()) {
      check(number < 2 ** 31, "weight");
      const i = free[place];
      weights[i] = (weights[i] + (i < ERRORS ? 1 : 2) * unfold(number)) | 0;
      if (i < SKEW) weights[anchorOf(i)] = (weights[anchorOf(i)] - unfold(number)) | 0;
    }
  }

  /** @param {Row} row */
  weigh({ level, frame, channel, start, taps, count }) {
    const { predictions, activities } = this;
    const weights = this.weights[channel];
    const backs = this.references(frame, channel).map((planes) => planes * level.planeSize);
    predictions.fill(0, 0, count);
    activities.fill(0, 0, count);
    for (const i of [0, 5, 10])
      accumulate(predictions, count, level.values, taps.slice(i), weights.slice(i));
    for (const [i, back] of backs.entries()) {
      const starts = [start, ...taps.slice(0, 4)].map((at) => at - back);
      if (back)
        accumulate(predictions, count, level.values, starts, weights.slice(REFERENCES + 5 * i));
    }
    // A reference that is lacking points at this row's own errors, which are still 0.
    const starts = [...taps.slice(0, 7), ...backs.map((back) => start - back)];
    for (const i of [0, 5])
      accumulate(activities, count, level.errors, starts.slice(i), weights.slice(ERRORS + i));
  }

  /** @param {Row} row */
  chooseTables(row) {
    this.weigh(row);
    const { predictions, activities } = this;
    const { step, bound } = this.header;
    const { values } = row.level;
    const { taps, count, most, tables } = row;
    const weights = this.weights[row.channel];
    const shift = bitLength(step) - 1;
    const spreadWeight = Math.floor((weights[SPREAD] * (1 << shift)) / step) | 0;
    for (let x = 0; x < count; x++) {
      const a = values[taps[0] + x],
        b = values[taps[1] + x],
        c = values[taps[2] + x],
        d = values[taps[3] + x];
      const largest = Math.max(a, b, c, d);
      const least = Math.min(a, b, c, d);
      const skew = a + b + c + d - 2 * (largest + least);
      const prediction = clamp((predictions[x] + Math.imul(weights[SKEW], skew)) | 0, 0, most << 8);
      const activity = (activities[x] + (Math.imul(largest - least, spreadWeight) >> shift)) | 0;
      const scale = clamp(((activity + (weights[BIAS] << 3)) >> 5) + 4, 4, (1 << this.size) - 1);
      const octave = 29 - Math.clz32(scale);
      const rung = 4 * octave + (scale >> octave) - 4;
      const isBetween = +(bound === 0) & +(rung < 24) & ((prediction + 64) >> 7);
      tables[x] = activity ? USUAL + rung - isBetween * (USUAL - BETWEEN) : STILL;
      predictions[x] = prediction;
      activities[x] = activity;
    }
  }

  /** @param {Row} row */
  reconstruct({ level: { values, errors }, start, count, most, tables, numbers }) {
    const { predictions, activities } = this;
    const { step, bound } = this.header;
    for (let x = 0; x < count; x++) {
      const prediction = predictions[x];
      const size = (numbers[x] + 1) >>> 1;
      const sign = 2 * ((numbers[x] ^ (prediction >> 7)) & 1) - 1;
      const value = clamp((((prediction + 128) >> 8) + Math.imul(size, sign * step)) | 0, 0, most);
      values[start + x] = value;
      if (!tables[x]) errors[start + x] = activities[x] >> 8;
      else errors[start + x] = bound ? size << 3 : Math.abs((value << 8) - prediction) >> 5;
    }
  }
}
