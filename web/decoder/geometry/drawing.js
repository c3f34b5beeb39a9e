import { EXACT, isDoubtful, listOf } from "../arithmetic.js";
import { checkLimit } from "../errors.js";
import { Triangulation } from "./triangulation.js";

/** @import { Shape } from "../shape.js" */
/**
 * The values are by sample and channel.
 * @typedef {{x: number[], y: number[], values: number[]}} Samples
 */

const MAX_SAMPLES = Math.floor(2 ** 31 / 6);

/**
 * @param {Samples} samples
 * @param {Shape} shape
 */
export function draw(samples, shape) {
  checkLimit(samples.x.length, MAX_SAMPLES, "samples");
  const drawing = new Drawing(samples, shape);
  const { mesh } = drawing;
  for (let edge = 0; edge < mesh.corners.length; edge += 3) {
    if (!mesh.isGhost(edge)) drawing.drawTriangle(mesh.corners.slice(edge, edge + 3));
  }
  for (let i = 1; i < mesh.line.length; i++) drawing.drawSegment(mesh.line[i - 1], mesh.line[i]);
  drawing.fillOutside();
  return drawing.planes;
}

class Drawing {
  /**
   * @param {Samples} samples
   * @param {Shape} shape
   */
  constructor({ x, y, values }, shape) {
    this.shape = shape;
    this.values = values;
    this.area = shape.height * shape.width;
    this.planes = new Float64Array(this.area * shape.channels);
    this.isDrawn = new Uint8Array(this.area);
    this.mesh = new Triangulation(x, y);
    this.mesh.update();
  }

  /**
   * @param {number} pixel
   * @param {number[]} points
   * @param {number[]} weights
   */
  blend(pixel, points, weights) {
    const { channels } = this.shape;
    for (let channel = 0; channel < channels; channel++) {
      let [sum, total] = [0, 0];
      for (let i = 0; i < points.length; i++) {
        sum += weights[i] * this.values[points[i] * channels + channel];
        total += weights[i];
      }
      let value = (2 * sum + total) / (2 * total);
      if (2 * sum + total >= EXACT && isDoubtful(value))
        value = this.blendExactly(channel, points, weights, BigInt(total));
      this.planes[channel * this.area + pixel] = Math.floor(value);
    }
    this.isDrawn[pixel] = 1;
  }

  /**
   * @param {number} channel
   * @param {number[]} points
   * @param {number[]} weights
   * @param {bigint} total
   */
  blendExactly(channel, points, weights, total) {
    const values = points.map((point) =>
      BigInt(this.values[point * this.shape.channels + channel]),
    );
    const sum = weights.reduce((sum, weight, i) => sum + BigInt(weight) * values[i], 0n);
    return Number((2n * sum + total) / (2n * total));
  }

  /** @param {number[]} points */
  drawTriangle(points) {
    const { mesh } = this;
    const { width } = this.shape;
    const rows = points.map((point) => mesh.y[point]);
    // Each corner's weight is linear along a row, and not negative inside.
    const slopes = listOf(3, (i) => rows[(i + 1) % 3] - rows[(i + 2) % 3]);
    const [starts, weights] = [
      [0, 0, 0],
      [0, 0, 0],
    ];
    for (let y = Math.min(...rows), bottom = Math.max(...rows); y <= bottom; y++) {
      let [left, right] = [0, width - 1];
      for (let i = 0; i < 3; i++) {
        starts[i] = mesh.cross(points[(i + 1) % 3], points[(i + 2) % 3], 0, y);
        if (slopes[i] > 0) left = Math.max(left, Math.ceil(-starts[i] / slopes[i]));
        if (slopes[i] < 0) right = Math.min(right, Math.floor(-starts[i] / slopes[i]));
      }
      for (let x = left; x <= right; x++) {
        for (let i = 0; i < 3; i++) weights[i] = starts[i] + slopes[i] * x;
        this.blend(y * width + x, points, weights);
      }
    }
  }

  /**
   * @param {number} a
   * @param {number} b
   */
  drawSegment(a, b) {
    const { x, y } = this.mesh;
    const steps = Math.max(Math.abs(x[b] - x[a]), y[b] - y[a]);
    for (let step = 0; step <= steps; step++) {
      const [column, row] = [x, y].map((axis) => axis[a] + ((axis[b] - axis[a]) * step) / steps);
      if (column % 1 === 0 && row % 1 === 0)
        this.blend(row * this.shape.width + column, [a, b], [steps - step, step]);
    }
  }

  /** In a Delaunay triangulation, a greedy walk ends at the nearest point. */
  fillOutside() {
    const { mesh } = this;
    const { height, width } = this.shape;
    let [nearest, joined] = [0, mesh.joinedTo(0)];
    for (let y = 0; y < height; y++) {
      for (let step = 0; step < width; step++) {
        const x = y & 1 ? width - 1 - step : step;
        if (this.isDrawn[y * width + x]) continue;
        for (let i = 0; i < joined.length; i++) {
          const further = mesh.distance(joined[i], x, y) - mesh.distance(nearest, x, y);
          if ((further || mesh.compare(joined[i], nearest)) < 0)
            [nearest, joined, i] = [joined[i], mesh.joinedTo(joined[i]), -1];
        }
        this.blend(y * width + x, [nearest], [1]);
      }
    }
  }
}
