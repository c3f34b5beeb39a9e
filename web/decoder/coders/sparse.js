import {
  bitLength,
  clamp,
  floorShift,
  listOf,
  MAX_CODE,
  multiplyDivide,
  roundShift,
  sumOf,
} from "../arithmetic.js";
import { Reader } from "../container/fields.js";
import { ContextSumModel } from "../entropy/context-sum.js";
import { RangeDecoder } from "../entropy/range-decoder.js";
import { untilEnd } from "../errors.js";
import { sampleCount } from "../shape.js";

/** @import { Record } from "../container/records.js" */
/** @import { Shape } from "../shape.js" */
/** @typedef {{x: number, y: number, codes: number[], errors: number[]}} Sample */
/** @typedef {ReturnType<SparseCoder["findNeighbours"]>[0]} Neighbour */

const LEAST_VARIANCE = 2 ** 17;
const NEIGHBOURS = 6;
const MAX_LEADERS = 4;
const MAX_BITS = 20;
const { abs, trunc } = Math;

/** @param {number} number */
function grade(number) {
  return clamp(number, 0, 7);
}

/** @param {number} number */
function halfOctaves(number) {
  return bitLength(number * number) - 1;
}

/**
 * The codes, and the samples that a prefix does not reach.
 * @param {Record} record
 * @param {Shape} shape
 * @param {Uint8Array} skipped
 */
export function decodeSparse({ payload, complete }, shape, skipped) {
  const { frames, channels, height, width } = shape;
  const codes = new Int32Array(sampleCount(shape));
  const unreached = skipped.map((isSkipped) => 1 - isSkipped);
  untilEnd(complete, () => {
    let coder;
    for (let y = 0; y < frames * height; y++) {
      const start = (y + Math.floor(y / height) * (channels - 1) * height) * width;
      for (let x = 0; x < width; x++) {
        if (skipped[start + x]) continue;
        coder ??= new SparseCoder(new Reader(payload), complete, channels);
        for (const [channel, code] of coder.readSample(x, y).entries()) {
          codes[start + x + channel * height * width] = code;
          unreached[start + x + channel * height * width] = 0;
        }
      }
    }
  });
  return { codes, unreached };
}

class SparseCoder {
  surfaceModel = new ContextSumModel([512, 192], [256, 128], LEAST_VARIANCE, MAX_LEADERS);
  lengthModel = new ContextSumModel([64, 64, 64], [256, 32, 64], LEAST_VARIANCE, 17);
  secondModel = new ContextSumModel([6], [64], LEAST_VARIANCE, 17);
  /** @type {Sample[][]} The latest two of each strip. */
  strips = [];
  /** @type {Sample | undefined} */
  absent;

  /**
   * @param {Reader} reader
   * @param {boolean} complete
   * @param {number} channels
   */
  constructor(reader, complete, channels) {
    this.highest = reader.varint(MAX_CODE);
    this.step = 2 * reader.varint(MAX_CODE) + 1;
    this.stripBits = reader.varint(20);
    this.rowBits = reader.varint(6);
    this.toleranceBits = reader.varint(24);
    this.corrected = reader.varint(1);
    this.decoder = new RangeDecoder(reader.takeUpTo(), complete);
    this.gains = listOf(channels, () => listOf(2, () => [0, 0, 0, 0]));
  }

  /**
   * @param {number} x
   * @param {number} y
   */
  readSample(x, y) {
    const { codes, errors } = this.absent
      ? this.readCodes(this.findNeighbours(x, y, this.absent))
      : {
          codes: this.gains.map(() => this.decoder.uniform(this.highest + 1)),
          errors: this.gains.map(() => 0),
        };
    this.decoder.stopIfExhausted();
    const strip = x >> this.stripBits;
    this.strips[strip] = [{ x, y, codes, errors }, this.strips[strip]?.[0]];
    this.absent = { x: -1, y: -(2 ** 27), codes, errors };
    return codes;
  }

  /**
   * @param {number} x
   * @param {number} y
   * @param {Sample} absent
   */
  findNeighbours(x, y, absent) {
    const candidates = [];
    for (let offset = -3; offset <= 3; offset++) {
      for (let age = 0; age <= +(abs(offset) <= 1); age++) {
        const sample = this.strips[(x >> this.stripBits) + offset]?.[age] ?? absent;
        const dx = Math.max(((sample.x - x) * 4) >> this.stripBits, -127);
        const dy = Math.min(((y - sample.y) * 4) >> this.stripBits, 127);
        const distance = dx * dx + ((dy * dy) << this.rowBits) + 4;
        candidates.push({ sample, value: sample.codes[0], dx, dy, distance, weight: 0, lean: 0 });
      }
    }
    return candidates.sort((a, b) => a.distance - b.distance).slice(0, NEIGHBOURS);
  }

  /**
   * @param {Neighbour[]} neighbours
   * @param {number} tolerance
   */
  readLeader(neighbours, tolerance) {
    /** @type {Neighbour[]} */
    const leaders = [];
    for (const neighbour of neighbours) {
      const isApart = leaders.every(({ value }) => abs(neighbour.value - value) > tolerance);
      if (isApart && leaders.length < MAX_LEADERS) leaders.push(neighbour);
    }
    const { contexts } = this.surfaceModel;
    for (let i = 0; ; i++) {
      const [leader, rival] = leaders.slice(i);
      if (!rival) return leader;
      const further = grade(halfOctaves(rival.distance) - halfOctaves(leader.distance));
      const gap = grade(bitLength(abs(rival.value - leader.value)) - bitLength(tolerance));
      contexts[0] = 64 * further + 8 * gap + grade(bitLength(leader.distance) - 3);
      contexts[1] =
        32 * neighbours.indexOf(rival) +
        4 * grade(bitLength(tolerance) >> 1) +
        2 * +(i + 2 < leaders.length) +
        +(rival.value > leader.value);
      if (this.surfaceModel.read(this.decoder, i)) return leader;
    }
  }

  /** @param {Neighbour[]} neighbours */
  readCodes(neighbours) {
    const { step, highest } = this;
    const lengths = sumOf(neighbours, ({ sample }) => bitLength(sample.errors[0] + 8));
    const typical = trunc(((6 + (lengths % 6)) << trunc(lengths / 6)) / 6);
    const tolerance = floorShift(typical * (1 << this.toleranceBits), 5) + step;
    const leader = this.readLeader(neighbours, tolerance);
    const rank = neighbours.indexOf(leader);
    weigh(neighbours, leader, tolerance);
    if (this.corrected) fitPlane(neighbours);
    let situation =
      8 * grade(bitLength(leader.distance) - 3) + 2 * Math.min(rank, 3) + +(leader.dy > 0);
    const misses = [0, 0];
    const codes = leader.sample.codes.map((base, channel) => {
      const gains = this.gains[channel][+(rank > 0)];
      const rises = neighbours.map(({ sample }) => sample.codes[channel] - base);
      const mean =
        16 * base +
        roundShift(
          sumOf(neighbours, ({ weight }, i) => weight * rises[i]),
          8,
        );
      const tilt = clamp(
        roundShift(
          sumOf(neighbours, ({ lean }, i) => lean * rises[i]),
          8,
        ),
        -(2 ** 24),
        2 ** 24,
      );
      const spread = floorShift(
        sumOf(neighbours, ({ weight }, i) => weight * abs(rises[i])),
        8,
      );
      const noise = floorShift(
        sumOf(neighbours, ({ weight, sample }) => weight * sample.errors[channel]),
        12,
      );
      const inputs = [tilt, 16 * base - mean, misses[channel + 1], misses[channel]];
      const prediction = clamp(
        mean +
          roundShift(
            sumOf(gains, (gain, i) => gain * inputs[i]),
            16,
          ),
        0,
        16 * highest,
      );
      const scale = ((3 * noise + spread) >> 2) + 4 * step;
      const level = halfOctaves(trunc(scale / step));
      const compare = (/** @type {number} */ size) =>
        grade(halfOctaves(size + 4 * step) - halfOctaves(scale) + 5);
      this.lengthModel.contexts.set([
        2 * Math.min(level, 31) + +!channel,
        8 * compare(spread) + compare(noise),
        situation,
      ]);
      const residual = this.readResidual(clamp((level >> 1) - 3, 1, MAX_BITS));
      const code = clamp(roundShift(prediction, 4) + residual * step, 0, highest);
      const miss = 16 * code - prediction;
      if (this.corrected) learn(gains, inputs, miss, scale);
      situation = 56 + compare(abs(miss));
      misses.push(miss);
      return code;
    });
    return { codes, errors: misses.slice(2).map(abs) };
  }

  /** @param {number} expected */
  readResidual(expected) {
    const { decoder } = this;
    let bits = 0;
    for (let most = MAX_BITS, asked = expected; bits < most; ) {
      if (this.lengthModel.read(decoder, 8 + clamp(asked - expected, -8, 8))) bits = asked++;
      else most = --asked;
    }
    if (!bits) return 0;
    this.secondModel.contexts[0] = Math.min(bits, 5);
    const leading =
      bits > 1 ? 2 + this.secondModel.read(decoder, 8 + clamp(bits - expected, -8, 8)) : 1;
    const left = Math.max(bits - 2, 0);
    const rest = decoder.uniform(2 << left);
    return ((leading << left) + (rest >> 1)) * (rest & 1 ? -1 : 1);
  }
}

/**
 * @param {Neighbour[]} neighbours
 * @param {Neighbour} leader
 * @param {number} tolerance
 */
function weigh(neighbours, leader, tolerance) {
  const raws = neighbours.map(({ value, distance }) => {
    const unlike = Math.min(
      floorShift(abs(value - leader.value) * trunc(2 ** 36 / tolerance), 32),
      255,
    );
    const square = 128 + unlike * unlike;
    return trunc(trunc(2 ** 44 / (square * square)) / distance);
  });
  const reciprocal = multiplyDivide(2 ** 30, 2 ** 30, sumOf(raws, Number));
  for (const [i, raw] of raws.entries())
    neighbours[i].weight = multiplyDivide(raw, reciprocal, 2 ** 48);
}

/** @param {Neighbour[]} neighbours */
function fitPlane(neighbours) {
  const x = sumOf(neighbours, ({ weight, dx }) => weight * dx);
  const y = sumOf(neighbours, ({ weight, dy }) => weight * dy);
  const xx = sumOf(neighbours, ({ weight, dx }) => weight * dx * dx) - floorShift(x * x, 12) + 2048;
  const xy = sumOf(neighbours, ({ weight, dx, dy }) => weight * dx * dy) - floorShift(x * y, 12);
  const yy = sumOf(neighbours, ({ weight, dy }) => weight * dy * dy) - floorShift(y * y, 12) + 2048;
  const determinant = Math.max(floorShift(xx * yy - xy * xy, 12), 1);
  const slopeX = clamp(trunc((xy * y - yy * x) / determinant), -16384, 16384);
  const slopeY = clamp(trunc((xy * x - xx * y) / determinant), -16384, 16384);
  for (const neighbour of neighbours) {
    const { weight, dx, dy } = neighbour;
    neighbour.lean = floorShift(weight * (slopeX * (4096 * dx - x) + slopeY * (4096 * dy - y)), 24);
  }
}

/**
 * @param {number[]} gains
 * @param {number[]} inputs
 * @param {number} miss
 * @param {number} scale
 */
function learn(gains, inputs, miss, scale) {
  const energy = 2 * scale * scale + sumOf(inputs, (input) => input * input);
  const pull = Math.sign(miss) * multiplyDivide(Math.min(abs(miss), 2 * scale), 2 ** 32, energy);
  for (const [i, input] of inputs.entries())
    gains[i] = clamp(gains[i] + roundShift(pull * input, 22), -(2 ** 18), 2 ** 18);
}
