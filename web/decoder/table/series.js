// The series coder: docs/format/series.md.

import { bitLength, clamp, listOf } from "../arithmetic.js";
import { check } from "../errors.js";
import { FIRST_NOISE, Filter, INPUTS, LEAST_MISS, LEAST_VARIANCE } from "./kalman.js";
import { MARK_VALUES, Residuals } from "./residuals.js";

/** @import { Reader } from "../container/fields.js" */
/** @typedef {{track: number, lag: number}} Source */
/** @typedef {ReturnType<typeof readPlan>} Plan */
/** @typedef {{signals: Float32Array[], marks: Uint8Array[]}} Tracks */

const [CENTRE, LAST, SLOPE, KEYED, FILTER] = [0, 1, 2, 3, 4];
const MAX_LAG = 2;
const [CONSTANT, WAY_BACK, EXPECTED_SIZE] = [1, 2, 1];
const [SIGNALS, MARKS] = [2, 3];
const MIDDLE_MARK = MARK_VALUES / 2;
const NOTHING = { track: 0, lag: 0 };
const OF_DICTIONARY = {
  predictor: LAST,
  isDifferenced: false,
  isRanked: false,
  rate: 0,
  key: NOTHING,
  contexts: [NOTHING, NOTHING],
  inputs: [],
  centre: 0n,
  shift: 0n,
};
const DOUBLE = new DataView(new ArrayBuffer(8));

/** @param {bigint} integer */
const wrap = (integer) => BigInt.asIntN(64, integer);

/**
 * @param {number} number
 * @param {number} bits
 */
function octaves(number, bits) {
  DOUBLE.setFloat64(0, number);
  return Math.min((DOUBLE.getInt32(0) - (1023 << 20)) >> (20 - bits), MARK_VALUES - 1);
}

/** @param {Reader} reader */
function readInteger(reader) {
  const folded = reader.bigVarint();
  return (folded >> 1n) ^ -(folded & 1n);
}

/**
 * All series of a cell. A constant one has a single element.
 * @param {Reader} reader
 * @param {number} count
 * @param {number} rows
 */
export function decodeSeries(reader, count, rows) {
  const found = listOf(count, () => BigInt64Array.of(readInteger(reader)));
  const tracks = {
    signals: listOf(3, () => new Float32Array(rows)),
    marks: listOf(2, () => new Uint8Array(rows)),
  };
  tracks.signals[CONSTANT].fill(65536);
  const coded = new Set();
  for (let left = reader.varint(count); left > 0; left--) {
    const number = reader.varint(count - 1);
    check(!coded.has(number), "number of a series");
    coded.add(number);
    const origin = found[number][0];
    found[number] = readSeries(reader, tracks, rows).map((integer) => integer + origin);
  }
  return found;
}

/**
 * @param {Reader} reader
 * @param {Tracks} tracks
 * @param {number} rows
 */
function readSeries(reader, tracks, rows) {
  const plan = readPlan(reader, tracks);
  tracks.signals.push(...listOf(SIGNALS, () => new Float32Array(rows)));
  tracks.marks.push(...listOf(MARKS, () => new Uint8Array(rows)));
  const size = reader.bigVarint(plan.isRanked ? BigInt(rows) : 2n ** 63n - 1n);
  check(size, "unit or dictionary");
  const entries = plan.isRanked && decodeCodes(reader, OF_DICTIONARY, tracks, Number(size));
  const integers = decodeCodes(reader, plan, tracks, rows).map((code) => {
    check(!entries || (code >= 0n && code < size), "rank");
    return entries ? entries[Number(code)] : code * size;
  });
  if (plan.isDifferenced) {
    tracks.signals[tracks.signals.length - SIGNALS] = Float32Array.from(integers, Number);
    for (let row = 1; row < rows; row++) integers[row] += integers[row - 1];
  }
  return integers;
}

/**
 * @param {Reader} reader
 * @param {Tracks} tracks Of the series before this one.
 */
function readPlan(reader, { signals, marks }) {
  const form = reader.varint(4 * FILTER + 3);
  const predictor = form >> 2;
  const [rate, count] = predictor === FILTER ? [reader.varint(15), reader.varint(INPUTS)] : [0, 0];
  const [key, ...contexts] = listOf(3, () => readSource(reader, 2, marks.length, MARKS));
  const inputs = listOf(count, () => readSource(reader, 3, signals.length, SIGNALS));
  check(key.track !== EXPECTED_SIZE, "key");
  const [isDifferenced, isRanked] = [(form & 2) > 0, (form & 1) > 0];
  const [centre, shift] = [readInteger(reader), reader.bigVarint(63n)];
  return { predictor, isDifferenced, isRanked, rate, key, contexts, inputs, centre, shift };
}

/**
 * @param {Reader} reader
 * @param {number} common The tracks that belong to no series.
 * @param {number} own The first of this series' tracks.
 * @param {number} count
 */
function readSource(reader, common, own, count) {
  const number = reader.varint((own + count) * (MAX_LAG + 1) - 1);
  const [track, lag] = [Math.floor(number / (MAX_LAG + 1)), number % (MAX_LAG + 1)];
  check(lag ? track >= common : track < own, "source");
  return { track, lag };
}

/**
 * @param {Float32Array[] | Uint8Array[]} tracks
 * @param {Source} source
 * @param {number} row
 */
function trackValue(tracks, { track, lag }, row) {
  return row < lag ? 0 : tracks[track][row - lag];
}

/**
 * @param {Reader} reader
 * @param {Plan} plan
 * @param {Tracks} tracks
 * @param {number} rows
 */
function decodeCodes(reader, plan, tracks, rows) {
  const [residuals, model] = [new Residuals(reader), new Model(plan, tracks)];
  const [first, second] = plan.contexts;
  const codes = new BigInt64Array(rows);
  for (let row = 0; row < rows; row++) {
    const guess = model.guess(row);
    const residual = residuals.next(
      trackValue(tracks.marks, first, row),
      trackValue(tracks.marks, second, row),
    );
    codes[row] = guess + residual;
    model.learn(row, codes[row], Number(wrap(residual)));
  }
  residuals.checkEnd();
  return codes;
}

class Model {
  step = 0n;
  noise = FIRST_NOISE;
  key = 0;
  inputs = new Float64Array(INPUTS);
  /** @type {Filter[]} */
  filters = [];

  /**
   * @param {Plan} plan
   * @param {Tracks} tracks
   */
  constructor(plan, tracks) {
    this.plan = plan;
    this.tracks = tracks;
    this.signals = tracks.signals.slice(-SIGNALS);
    this.marks = tracks.marks.slice(-MARKS);
    this.last = plan.centre;
    this.lastOfKey = new BigInt64Array(MARK_VALUES).fill(plan.centre);
  }

  /** @param {number} row */
  guess(row) {
    const { plan, tracks, last } = this;
    this.key = trackValue(tracks.marks, plan.key, row);
    const keyed = this.lastOfKey[this.key];
    const filter = plan.predictor === FILTER && this.forecast(row, keyed);
    const variance = filter ? filter.variance : this.noise * this.noise + LEAST_VARIANCE;
    tracks.marks[EXPECTED_SIZE][row] = octaves(1 + 8 * variance, 0);
    if (filter) return last + BigInt(Math.trunc(filter.step + (filter.step < 0 ? -0.5 : 0.5)));
    if (plan.predictor === CENTRE) return plan.centre;
    if (plan.predictor === SLOPE) return last + this.step;
    return plan.predictor === KEYED ? keyed : last;
  }

  /**
   * @param {number} row
   * @param {bigint} keyed
   */
  forecast(row, keyed) {
    const { signals } = this.tracks;
    signals[WAY_BACK][row] = Number(wrap(keyed - this.last));
    for (const [place, source] of this.plan.inputs.entries())
      this.inputs[place] = trackValue(signals, source, row);
    this.filters[this.key] ??= new Filter();
    this.filters[this.key].forecast(this.inputs);
    return this.filters[this.key];
  }

  /**
   * @param {number} row
   * @param {bigint} code
   * @param {number} residual
   */
  learn(row, code, residual) {
    const { plan, signals, marks } = this;
    this.step = wrap(code - this.last);
    this.last = this.lastOfKey[this.key] = code;
    const step = Number(this.step);
    const level = Number(wrap(code - plan.centre) >> plan.shift);
    signals[0][row] = step;
    signals[1][row] = residual;
    marks[0][row] = octaves(1 + Math.abs(residual), 1);
    marks[1][row] = MIDDLE_MARK + Math.sign(step) * bitLength(Math.min(Math.abs(step), 2 ** 30));
    marks[2][row] = MIDDLE_MARK + clamp(level, -MIDDLE_MARK, MIDDLE_MARK - 1);
    if (plan.predictor === FILTER) this.filters[this.key].update(step, 1 / (1 << plan.rate));
    else this.noise += (Math.abs(residual) + LEAST_MISS - this.noise) / 4;
  }
}
