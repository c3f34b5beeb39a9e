import { clamp, floorShift, multiplyDivide, roundShift, sumOf } from "../../arithmetic.js";
import { exp, half, log, octave } from "./logarithms.js";
import { Bump, readValue } from "./mixture.js";

/** @import { RangeDecoder } from "../../entropy/range-decoder.js" */
/** @import { Header } from "./index.js" */
/** @import { Neighbour, Neighbourhood } from "./neighbours.js" */

const { abs } = Math;

export class Values {
  /** @type {number[]} By sample and channel. */
  values = [];
  /** @type {number[]} */
  errors = [];
  surprise = 0;
  departure = 0;

  /**
   * @param {RangeDecoder} decoder
   * @param {Int16Array} weights
   * @param {Header} header
   */
  constructor(decoder, weights, header) {
    this.decoder = decoder;
    this.weights = new Int32Array(weights).map((weight) => 1024 * weight);
    this.header = header;
    this.channels = header.ranges.map(({ low, high, step }) => {
      const variance = ((high - low) >> 2) * ((high - low) >> 2) + 1;
      return {
        low,
        high,
        step,
        recent: 2 * (high - low),
        variance,
        covariance: header.rotated ? 0 : variance,
      };
    });
  }

  /**
   * @param {Neighbourhood} neighbourhood
   * @param {number} end
   */
  readSample(neighbourhood, end) {
    const { values, errors, channels } = this;
    const { fitted, coarseness, rows, columns } = this.header;
    const { neighbours, logArea } = neighbourhood;
    const relativeArea = logArea - log(Math.floor((6 * rows * columns) / end));
    const fittedStep = exp(Math.max(16 * coarseness + clamp(-relativeArea >> 1, -512, 512), 0));
    for (const [channel, own] of channels.entries()) {
      const step = fitted ? fittedStep : own.step;
      for (const neighbour of neighbours) this.suggest(neighbour, channel);
      const [error, mean] = [errors, values].map((array) =>
        sumOf(
          neighbours,
          ({ weight, sample }) => weight * array[sample * channels.length + channel],
        ),
      );
      const guess = log(((3 * floorShift(error, 8) + own.recent) >> 2) + 2 * step);
      const bumps = this.makeBumps(neighbourhood, channel, relativeArea, guess, 2 * step);
      const { value, expected } = readValue(this.decoder, bumps, own, step);
      const miss = abs(value - expected);
      const departure = neighbours.length && value - floorShift(mean, 12);
      values.push(value);
      errors.push(miss);
      own.recent += (16 * miss - own.recent) >> 4;
      if (channel) {
        own.covariance += departure * this.departure - floorShift(own.covariance, 8);
        own.variance += this.departure * this.departure - floorShift(own.variance, 8);
      }
      this.surprise = half(log(16 * miss + 1) - guess, 9);
      this.departure = departure;
    }
  }

  /**
   * @param {Neighbour} neighbour
   * @param {number} channel
   */
  suggest(neighbour, channel) {
    const { values } = this;
    const { low, high, covariance, variance } = this.channels[channel];
    const at = neighbour.sample * this.channels.length + channel;
    const difference = channel && values[values.length - 1] - values[at - 1];
    const slope = difference && clamp(multiplyDivide(covariance, 256, variance), -512, 512);
    neighbour.centre = 16 * clamp(values[at] + roundShift(slope * difference, 8), low, high);
    neighbour.mismatch += abs(difference) - (neighbour.mismatch >> 2);
  }

  /**
   * @param {Neighbourhood} neighbourhood
   * @param {number} channel
   * @param {number} relativeArea
   * @param {number} guess
   * @param {number} grain
   */
  makeBumps({ neighbours, logArea, leverage }, channel, relativeArea, guess, grain) {
    const { low, high, recent } = this.channels[channel];
    const mean = neighbours.length
      ? floorShift(
          sumOf(neighbours, ({ weight, centre }) => weight * centre),
          12,
        )
      : 8 * (low + high);
    const plane = clamp(
      mean +
        floorShift(
          sumOf(neighbours, ({ lean, centre }) => lean * (centre - mean)),
          12,
        ),
      16 * low,
      16 * high,
    );
    const spread = log(
      floorShift(
        sumOf(neighbours, ({ weight, centre }) => weight * abs(centre - mean)),
        12,
      ) + grain,
    );
    const unlike = log(
      floorShift(
        sumOf(neighbours, ({ weight, mismatch }) => weight * mismatch),
        8,
      ) + grain,
    );
    const joins = sumOf(neighbours, ({ joined }) => joined);
    const common = [
      half(spread - guess, 8),
      half(log(recent + grain) - guess, 10),
      half(guess - log(grain), 0),
      half(relativeArea, 9),
      channel ? this.surprise : octave(logArea, 0),
    ];
    /**
     * @param {number} kind
     * @param {number} centre
     * @param {number[]} classes
     */
    const makeBump = (kind, centre, classes) => {
      const entries = [...common, ...classes].map(
        (number, table) => ((9 * Math.min(channel, 3) + table) * 4 + kind) * 16 + number,
      );
      return new Bump(this.weights, entries, centre, guess);
    };
    const overall = [
      2 * joins + +(joins < neighbours.length),
      octave(leverage, -17),
      half(log(abs(plane - mean) + grain) - guess, 10),
      channel
        ? half(unlike - guess, 6)
        : neighbours.length && half(neighbours[0].far - logArea, 12),
    ];
    const bumps = neighbours.map(({ joined, far, centre, mismatch }, rank) =>
      makeBump(3 - joined, centre, [
        4 * rank + Math.max(joins - 1, 0),
        half(far - logArea, 10),
        half(log(abs(centre - mean) + grain) - guess, 8),
        channel ? half(log(16 * mismatch + grain) - unlike, 10) : octave(far, 0),
      ]),
    );
    return [makeBump(0, mean, overall), makeBump(1, plane, overall), ...bumps];
  }
}
