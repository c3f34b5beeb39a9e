import { bitLength, clamp, listOf, sumOf } from "../../arithmetic.js";
import { ContextSumModel } from "../../entropy/context-sum.js";
import { TruncatedError } from "../../errors.js";
import { log } from "./logarithms.js";

/** @import { RangeDecoder } from "../../entropy/range-decoder.js" */
/** @typedef {{old: number, fresh: number, children: Cell[]}} Cell */

const CONTEXTS = [96, 96, 600, 160, 200, 512, 256];
const TURNS = 8;
const MAX_COUNT = 28;
const GRADES = listOf(
  9 * MAX_COUNT + 1,
  (sum) => [1, 2, 3, 4, 6, 9, 14, 22, 36].filter((least) => sum >= least).length,
);
// Places among a cell and its eight neighbours, in raster order.
const OWN = 4;
const SIDES = [1, 3, 5, 7];
const CORNERS = [0, 2, 6, 8];
const PATTERN = [7, 8, 5, 6, 3, 2, 1, 0];

/** @returns {Cell} */
function makeCell() {
  return { old: 0, fresh: 0, children: [] };
}

const EMPTY = makeCell();

/** Counts lie in a quadtree, since the lattice may be far too large for an array. */
export class Positions {
  model = new ContextSumModel(CONTEXTS, [], 2 ** 12, TURNS);
  root = makeCell();
  left = 0;
  areaLeft = 0;

  /**
   * @param {RangeDecoder} decoder
   * @param {Int16Array} weights
   * @param {number} rows
   * @param {number} columns
   * @param {(x: number, y: number) => void} add
   */
  constructor(decoder, weights, rows, columns, add) {
    this.decoder = decoder;
    this.rows = rows;
    this.columns = columns;
    this.add = add;
    // The weights go by turn and then by context, and the model's entries the other way round.
    for (const [table, size] of CONTEXTS.entries()) {
      const start = this.model.starts[table];
      for (let i = 0; i < TURNS * size; i++) {
        const entry = start + (i % size) * TURNS + Math.floor(i / size);
        this.model.logits[entry] = 1024 * weights[2 * (start + i)];
        this.model.variances[entry] = 1 << weights[2 * (start + i) + 1];
      }
    }
  }

  /** @param {number} count */
  readLayer(count) {
    const { rows, columns, root } = this;
    this.left = count;
    this.areaLeft = rows * columns;
    const level = Math.max(bitLength(Math.max(rows, columns) - 1), 1);
    this.walk(
      listOf(9, (place) => (place === OWN ? root : EMPTY)),
      level - 1,
      0,
      0,
      [0, 0, 0],
    );
    if (this.left) throw new TruncatedError();
    age(root);
  }

  /**
   * @param {number} level
   * @param {number} column
   * @param {number} row
   */
  area(level, column, row) {
    return (
      clamp(this.columns - (column << level), 0, 1 << level) *
      clamp(this.rows - (row << level), 0, 1 << level)
    );
  }

  /**
   * Visit four children. `above` has the grades old(parent), new(parent) and new(grandparent).
   * @param {Cell[]} parents
   * @param {number} level
   * @param {number} left
   * @param {number} top
   * @param {number[]} above
   */
  walk(parents, level, left, top, above) {
    const parent = parents[OWN];
    const quadrants = [0, 1, 2, 3].filter((quadrant) =>
      this.area(level, left + (quadrant & 1), top + (quadrant >> 1)),
    );
    for (const quadrant of quadrants) {
      if (!this.left) return;
      const [column, row] = [left + (quadrant & 1), top + (quadrant >> 1)];
      const cells = listOf(9, (place) => {
        const x = (quadrant & 1) + (place % 3) + 1;
        const y = (quadrant >> 1) + Math.floor(place / 3) + 1;
        return parents[3 * (y >> 1) + (x >> 1)].children[2 * (y & 1) + (x & 1)] ?? EMPTY;
      });
      const grades = [
        GRADES[sumOf(cells, (cell) => cell.old)],
        GRADES[sumOf(cells, (cell) => cell.fresh)],
        above[1],
      ];
      if (parent.fresh || quadrant !== quadrants.at(-1)) {
        this.chooseContexts(cells, level, column, row, grades[0], above);
        const isHeld = this.model.read(this.decoder, 2 * quadrant + +(parent.fresh > 0));
        this.decoder.stopIfExhausted();
        if (!isHeld) {
          this.areaLeft -= this.area(level, column, row);
          continue;
        }
      }
      cells[OWN] = parent.children[quadrant] ??= makeCell();
      if (level) this.walk(cells, level - 1, 2 * column, 2 * row, grades);
      else this.take(cells[OWN], column, row);
      parent.fresh = Math.min(parent.fresh + cells[OWN].fresh, MAX_COUNT);
    }
  }

  /**
   * @param {Cell} cell
   * @param {number} column
   * @param {number} row
   */
  take(cell, column, row) {
    if (cell.old) throw new TruncatedError();
    cell.fresh = 1;
    this.left--;
    this.areaLeft--;
    this.add(column, row);
  }

  /**
   * @param {Cell[]} cells
   * @param {number} level
   * @param {number} column
   * @param {number} row
   * @param {number} oldCrowd
   * @param {number[]} above
   */
  chooseContexts(cells, level, column, row, oldCrowd, above) {
    const { contexts } = this.model;
    const fine = Math.min(level, 3);
    const density = clamp(
      ((log(this.left) + log(this.area(level, column, row)) - log(this.areaLeft)) >> 7) + 17,
      0,
      23,
    );
    const rough = clamp((density >> 1) - 4, 0, 5);
    const freshSides = Math.min(
      sumOf(SIDES, (place) => cells[place].fresh),
      3,
    );
    const freshCorners = Math.min(
      sumOf(CORNERS, (place) => cells[place].fresh),
      3,
    );
    const pattern = sumOf(
      PATTERN,
      (place, bit) => +(cells[place].old + cells[place].fresh > 0) << bit,
    );
    contexts[0] = 24 * fine + density;
    contexts[1] = 16 * rough + 4 * freshSides + freshCorners;
    contexts[2] = 100 * rough + 10 * above[1] + above[0];
    contexts[3] =
      40 * fine +
      10 * Math.min(cells[OWN].old, 3) +
      GRADES[sumOf(SIDES, (place) => cells[place].old)];
    contexts[4] = 20 * oldCrowd + 2 * above[2] + +(cells[OWN].old > 0);
    contexts[5] = 2 * pattern + +(level > 1);
    contexts[6] =
      64 * fine +
      8 * border(column, (this.columns - 1) >> level) +
      border(row, (this.rows - 1) >> level);
  }
}

/**
 * @param {number} place
 * @param {number} last
 */
function border(place, last) {
  return +(place >> 1 === 0) + 2 * +(place >> 1 === last >> 1) + 4 * +(place === last);
}

/** @param {Cell} cell */
function age(cell) {
  if (!cell.fresh) return;
  cell.old = Math.min(cell.old + cell.fresh, MAX_COUNT);
  cell.fresh = 0;
  cell.children.forEach(age);
}
