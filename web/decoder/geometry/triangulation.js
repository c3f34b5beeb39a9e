import { EXACT, listOf, SLACK } from "../arithmetic.js";

/** A vertex at infinity. It closes the hull, so that every edge has two triangles. */
export const GHOST = -1;

/** @param {number} edge */
function next(edge) {
  return edge % 3 === 2 ? edge - 2 : edge + 1;
}

/**
 * Random rounds that grow, each along a Z curve, keep both walks and flips short.
 * @param {number} x
 * @param {number} y
 * @param {number} point
 */
function insertionKey(x, y, point) {
  let key = 32 - (Math.clz32(Math.imul(point + 1, 0x9e3779b1)) >> 1);
  for (let bit = 19; bit >= 0; bit--) key = 4 * key + 2 * ((y >> bit) & 1) + ((x >> bit) & 1);
  return key;
}

/** Triangle `t` has the edges `3 * t` to `3 * t + 2`, each from its corner to the next. */
export class Triangulation {
  /** @type {number[]} */
  corners = [];
  /** @type {number[]} */
  twins = [];
  /** @type {number[]} An edge from each point; while all are in line, its place in `line`. */
  edges = [];
  /** @type {number[]} */
  line = [];
  last = 0;

  /**
   * @param {number[]} x
   * @param {number[]} y
   */
  constructor(x, y) {
    this.x = x;
    this.y = y;
  }

  /**
   * @param {number} a
   * @param {number} b
   * @param {number} x
   * @param {number} y
   */
  cross(a, b, x, y) {
    return (this.x[a] - x) * (this.y[b] - y) - (this.y[a] - y) * (this.x[b] - x);
  }

  /**
   * @param {number} point
   * @param {number} x
   * @param {number} y
   */
  distance(point, x, y) {
    return (this.x[point] - x) * (this.x[point] - x) + (this.y[point] - y) * (this.y[point] - y);
  }

  /** Raster order. */
  compare = (/** @type {number} */ a, /** @type {number} */ b) =>
    this.y[a] - this.y[b] || this.x[a] - this.x[b];

  /** Take in the points that were added to `x` and `y`. */
  update() {
    const { x, y, edges } = this;
    let first = edges.length;
    while (edges.length < x.length) edges.push(0);
    let apex = 0;
    if (!this.corners.length) {
      apex = x.findIndex((_, point) => this.cross(0, 1, x[point], y[point]));
      this.line = apex < 0 ? listOf(x.length, Number).sort(this.compare) : [];
      for (const [place, point] of this.line.entries()) edges[point] = place;
      if (apex < 0) return;
      // The first edge, with a ghost on either side.
      this.corners.push(0, 1, GHOST, 1, 0, GHOST);
      this.twins.push(3, 5, 4, 0, 2, 1);
      this.split(this.cross(0, 1, x[apex], y[apex]) > 0 ? 0 : 3, apex);
      first = 2;
    }
    const keys = listOf(x.length - first, (i) =>
      insertionKey(x[first + i], y[first + i], first + i),
    );
    for (const i of listOf(keys.length, Number).sort((a, b) => keys[a] - keys[b])) {
      if (first + i !== apex) this.split(this.locate(first + i), first + i);
    }
  }

  /** @param {number} triangle */
  isGhost(triangle) {
    return (
      Math.min(this.corners[triangle], this.corners[triangle + 1], this.corners[triangle + 2]) ===
      GHOST
    );
  }

  /**
   * Walk to a triangle that holds a point, or to a ghost that faces it.
   * @param {number} point
   */
  locate(point) {
    const { corners, twins } = this;
    let edge = this.edges[this.last];
    while (this.isGhost(edge - (edge % 3))) edge = next(twins[edge]);
    for (
      let passed = 0;
      passed < 3 && !this.isGhost(edge - (edge % 3));
      edge = next(edge), passed++
    ) {
      if (this.cross(corners[edge], corners[next(edge)], this.x[point], this.y[point]) >= 0)
        continue;
      edge = twins[edge];
      passed = 0;
    }
    return edge - (edge % 3);
  }

  /**
   * @param {number} a
   * @param {number} b
   * @param {number} c
   * @param {number} point
   */
  isInside(a, b, c, point) {
    const [x, y] = [this.x[point], this.y[point]];
    if (a === GHOST || b === GHOST || c === GHOST) {
      const [from, to] = a === GHOST ? [b, c] : b === GHOST ? [c, a] : [a, b];
      return (
        (this.cross(from, to, x, y) || this.compare(from, point) * this.compare(point, to)) > 0
      );
    }
    const weights = [this.cross(b, c, x, y), this.cross(c, a, x, y), this.cross(a, b, x, y)];
    const distances = [this.distance(a, x, y), this.distance(b, x, y), this.distance(c, x, y)];
    let [determinant, size] = [0, 0];
    for (let i = 0; i < 3; i++) {
      determinant += weights[i] * distances[i];
      size += Math.abs(weights[i] * distances[i]);
    }
    if (size >= EXACT && Math.abs(determinant) <= size * SLACK) {
      determinant = Number(
        weights.reduce((sum, weight, i) => sum + BigInt(weight) * BigInt(distances[i]), 0n),
      );
    }
    if (determinant) return determinant > 0;
    return weights[[a, b, c].indexOf([a, b, c, point].sort(this.compare)[3])] > 0;
  }

  /**
   * Replace the triangles whose circles hold a point with a fan around it.
   * @param {number} triangle
   * @param {number} point
   */
  split(triangle, point) {
    const { corners, twins } = this;
    const free = [triangle, corners.length, corners.length + 3];
    const pending = [triangle + 2, triangle + 1, triangle];
    const rim = [];
    for (let edge = pending.pop(); edge !== undefined; edge = pending.pop()) {
      const twin = twins[edge];
      const [a, b, c] = [corners[twin], corners[next(twin)], corners[next(next(twin))]];
      if (this.isInside(a, b, c, point)) {
        free.push(twin - (twin % 3));
        pending.push(next(next(twin)), next(twin));
      } else rim.push([b, a, twin]);
    }
    corners.push(0, 0, 0, 0, 0, 0);
    twins.push(0, 0, 0, 0, 0, 0);
    for (const [i, [a, b, twin]] of rim.entries()) {
      const [edge, following] = [free[i], free[(i + 1) % rim.length]];
      [corners[edge], corners[edge + 1], corners[edge + 2]] = [a, b, point];
      [twins[edge], twins[twin]] = [twin, edge];
      [twins[edge + 1], twins[following + 2]] = [following + 2, edge + 1];
      if (a !== GHOST) this.edges[a] = edge;
    }
    this.edges[point] = triangle + 2;
    this.last = point;
  }

  /** @param {number} point */
  edgesFrom(point) {
    /** @type {number[]} */
    const edges = [];
    for (
      let edge = this.edges[point];
      this.corners.length && edge !== edges[0];
      edge = next(this.twins[edge])
    )
      edges.push(edge);
    return edges;
  }

  /** @param {number} point */
  joinedTo(point) {
    const place = this.edges[point];
    const others = this.corners.length
      ? this.edgesFrom(point).map((edge) => this.corners[next(edge)])
      : [this.line[place - 1], this.line[place + 1]];
    return others.filter((other) => other >= 0);
  }

  /**
   * For each, the other two corners and the point beyond them.
   * @param {number} point
   */
  trianglesAt(point) {
    const { corners, twins } = this;
    return this.edgesFrom(point)
      .map((edge) =>
        [next(edge), next(next(edge)), next(next(twins[next(edge)]))].map((i) => corners[i]),
      )
      .filter(([a, b]) => a !== GHOST && b !== GHOST);
  }
}
