import { clamp, floorShift, multiplyDivide, sumOf } from "../../arithmetic.js";
import { GHOST } from "../../geometry/triangulation.js";
import { exp, log } from "./logarithms.js";

/** @import { Triangulation } from "../../geometry/triangulation.js" */
/**
 * @typedef {{sample: number, joined: number, far: number, weight: number, lean: number, centre:
 *   number, mismatch: number}} Neighbour
 */
/** @typedef {ReturnType<typeof findNeighbours>} Neighbourhood */

const MAX_NEIGHBOURS = 4;

/**
 * @param {Triangulation} mesh
 * @param {number} sample
 */
export function findNeighbours(mesh, sample) {
  const { x, y } = mesh;
  const joined = mesh.joinedTo(sample);
  const candidates = new Map(joined.map((other) => [other, 1]));
  let area = 0;
  for (const [a, b, beyond] of mesh.trianglesAt(sample)) {
    area += mesh.cross(a, b, x[sample], y[sample]);
    if (beyond !== GHOST && !candidates.has(beyond)) candidates.set(beyond, 0);
  }
  const earlier = [...candidates].filter(([other]) => other < sample);
  if (!earlier.length && sample) earlier.push([sample - 1, 0]);
  const neighbours = earlier
    .map(([other, joined]) => ({
      sample: other,
      joined,
      far: log(mesh.distance(other, x[sample], y[sample])),
      weight: 0,
      lean: 0,
      centre: 0,
      mismatch: 0,
    }))
    .sort((a, b) => b.joined - a.joined || a.far - b.far || a.sample - b.sample)
    .slice(0, MAX_NEIGHBOURS);
  if (sample) weigh(neighbours);
  return {
    neighbours,
    logArea: log(1 + area),
    leverage: sample && fitPlane(neighbours, mesh, sample),
  };
}

/** @param {Neighbour[]} neighbours */
function weigh(neighbours) {
  const raws = neighbours.map(({ far, joined }) =>
    exp(clamp(neighbours[0].far - far + 256 * joined + 3072, 0, 4096)),
  );
  const reciprocal = Math.floor(2 ** 32 / sumOf(raws, Number));
  for (const [i, raw] of raws.entries()) neighbours[i].weight = floorShift(raw * reciprocal, 20);
  neighbours[0].weight += 4096 - sumOf(neighbours, ({ weight }) => weight);
}

/**
 * Set each `lean`, and return the leverage.
 * @param {Neighbour[]} neighbours
 * @param {Triangulation} mesh
 * @param {number} own
 */
function fitPlane(neighbours, mesh, own) {
  const bits = (Math.max(...neighbours.map(({ far }) => far)) >> 9) + 1;
  const [dx, dy] = [mesh.x, mesh.y].map((axis) =>
    neighbours.map(({ sample }) => floorShift((axis[sample] - axis[own]) * 4096, bits)),
  );
  const [x, y] = [dx, dy].map((axis) => sumOf(neighbours, ({ weight }, i) => weight * axis[i]));
  const [sumXX, sumXY, sumYY] = [
    [dx, dx],
    [dx, dy],
    [dy, dy],
  ].map(([a, b]) => sumOf(neighbours, ({ weight }, i) => weight * a[i] * b[i]));
  const ridge = floorShift(sumXX + sumYY, 22) + 2;
  const xx = floorShift(sumXX - floorShift(x * x, 12), 12) + ridge;
  const xy = floorShift(sumXY - floorShift(x * y, 12), 12);
  const yy = floorShift(sumYY - floorShift(y * y, 12), 12) + ridge;
  const [meanX, meanY] = [x >> 12, y >> 12];
  const determinant = Math.max(xx * yy - xy * xy, 1);
  const slopeX = multiplyDivide(xy * meanY - yy * meanX, 2 ** 24, determinant);
  const slopeY = multiplyDivide(xy * meanX - xx * meanY, 2 ** 24, determinant);
  for (const [i, neighbour] of neighbours.entries()) {
    neighbour.lean = floorShift(
      neighbour.weight * (slopeX * (dx[i] - meanX) + slopeY * (dy[i] - meanY)),
      24,
    );
  }
  return log(Math.max(-slopeX * meanX - slopeY * meanY, 1));
}
