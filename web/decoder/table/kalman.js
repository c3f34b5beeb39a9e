// The filter of docs/format/series.md. The order of its operations is part of the format.

import { listOf } from "../arithmetic.js";

export const INPUTS = 4;
export const [FIRST_NOISE, LEAST_VARIANCE, LEAST_MISS] = [4, 0.05, 0.01];

/**
 * @param {Float64Array} first
 * @param {Float64Array} second
 */
function dot(first, second) {
  return (
    first[0] * second[0] + first[1] * second[1] + (first[2] * second[2] + first[3] * second[3])
  );
}

export class Filter {
  covariance = listOf(INPUTS, () => new Float64Array(INPUTS));
  weights = new Float64Array(INPUTS);
  pull = new Float64Array(INPUTS);
  noise = FIRST_NOISE;
  step = 0;
  variance = 0;

  constructor() {
    this.forget();
  }

  forget() {
    for (const [number, row] of this.covariance.entries()) row.fill(0)[number] = 1;
    this.weights.fill(0);
  }

  /**
   * Set the `step` that is expected, and its `variance`.
   * @param {Float64Array} inputs
   */
  forecast(inputs) {
    for (let row = 0; row < INPUTS; row++) this.pull[row] = dot(this.covariance[row], inputs);
    let spread = dot(this.pull, inputs);
    this.step = dot(this.weights, inputs);
    if (!(spread >= 0 && spread < 1e40 && Math.abs(this.step) < 1e15)) {
      this.forget();
      this.pull.fill(0);
      spread = this.step = 0;
    }
    this.variance = this.noise * this.noise + LEAST_VARIANCE + spread;
  }

  /**
   * @param {number} step
   * @param {number} forgetting
   */
  update(step, forgetting) {
    const { covariance, pull, noise, variance } = this;
    const error = step - this.step;
    const trust = 1 / (variance + 0.25 * (error * error));
    const growth = 1 + forgetting * (0.5 + Math.min((error * error) / variance, 64));
    for (let row = 0; row < INPUTS; row++) {
      const gain = pull[row] * trust;
      this.weights[row] += gain * error;
      for (let column = 0; column < row; column++)
        covariance[column][row] = covariance[row][column] -= gain * pull[column];
      covariance[row][row] = Math.min((covariance[row][row] - gain * pull[row]) * growth, 1);
    }
    this.noise = noise + (Math.min(Math.abs(error), 4 * noise + 1) + LEAST_MISS - noise) / 8;
  }
}
