// One stream of the vector coder: its states of rANS, and the weights that it has learnt.

import { clamp } from "../../../arithmetic.js";
import { TruncatedError } from "../../../errors.js";
import { trained } from "../../../tables.js";
import { Group, TERMS } from "./group.js";

/** @import { Sheared } from "./layout.js" */

export const [WHOLE, LIKELY, REST, MAP] = [2, 3, 4, 5];
const [ROLES, KINDS] = [12, 6];
const MEMORY_OF_KIND = [0, 1, 2, 2, 2, 3];
const [MEAN_TERMS, BIAS] = [7, 16];
const RESTART_GROUPS = 2 ** 18;
const THRESHOLD = 2048;
const MOST_WEIGHT = 32000 << 12;

export class Stream {
  sets = 0;
  openSets = 0;
  groups = 0;
  changes = new Int32Array(ROLES * KINDS * TERMS);
  ages = new Int32Array(ROLES * KINDS);
  /** The weights for the next row. */
  weights = new Int32Array(TERMS);

  /**
   * @param {Uint8Array} payload
   * @param {boolean} isStepped
   */
  constructor(payload, isStepped) {
    const words = new Uint16Array(new Uint8Array(payload.subarray(0, payload.length & ~1)).buffer);
    this.group = new Group(words);
    this.starts = trained.vector.subarray(+isStepped * ROLES * KINDS * TERMS);
  }

  /** @param {number} sets */
  open(sets) {
    const { group } = this;
    if (this.groups >= RESTART_GROUPS) this.groups = this.openSets = 0;
    this.sets = Math.max(this.sets, sets);
    for (; this.openSets < this.sets; this.openSets++, group.position += 16) {
      if (group.position > group.words.length) throw new TruncatedError();
      for (let lane = 0, at = group.position; lane < 8; lane++, at++)
        group.states[8 * this.openSets + lane] = (group.words[at] << 16) | group.words[at + 8];
    }
  }

  /**
   * @param {Sheared} band
   * @param {number} role
   * @param {number} plane
   * @param {number} kind
   * @param {number} sets
   */
  readPass(band, role, plane, kind, sets) {
    const { group, ages } = this;
    const age = role * KINDS + kind;
    this.open(sets);
    this.learn(role, kind);
    group.startPass(band, plane, kind === LIKELY, kind === MAP, 8 * this.sets - 1);
    let [turn, lesson, gathered] = [0, 0, 0];
    for (let top = 0; top < band.height; top += 8) {
      const { columns, waits } = activeBlocks(band, top, kind);
      const bottom = Math.min(top + 8, band.height);
      for (let row = top; columns.length && row < bottom; row++) {
        group.weights.set(this.weights);
        [band.plane, band.isBegun] = [plane, true];
        const urge = Math.floor(160 / (bottom - row));
        for (let listed = 0; listed < columns.length; listed++, turn++) {
          const isLesson = turn === lesson;
          if (group.read(row, columns[listed], waits[listed] * urge, turn, isLesson))
            waits[listed] = 0;
          if (isLesson) {
            lesson += Math.min((ages[age] >> 7) | 1, 7);
            if (++gathered === 8) {
              this.learn(role, kind);
              [ages[age], gathered] = [ages[age] + 8, 0];
            }
          }
        }
      }
    }
    this.learn(role, kind);
    ages[age] += gathered;
    this.groups += turn;
  }

  /**
   * Move the weights along the summed gradients.
   * @param {number} role
   * @param {number} kind
   */
  learn(role, kind) {
    const { sums } = this.group;
    const rate = 16 + Math.floor(89600 / (700 + this.ages[role * KINDS + kind]));
    for (let term = 0; term < TERMS; term++) {
      let total = 0;
      for (let lane = 0; lane < 16; lane++) total += sums[16 * term + lane];
      const start = this.starts[(role * KINDS + kind) * TERMS + term] << 12;
      const memory = (role * KINDS + MEMORY_OF_KIND[kind]) * TERMS + term;
      const step = clamp(total, -8192, 8192) * rate * (term < MEAN_TERMS ? 50 : 10);
      const least = term < MEAN_TERMS || term === BIAS ? -MOST_WEIGHT : 0;
      const weight = clamp(start + this.changes[memory] + step, least, MOST_WEIGHT);
      this.changes[memory] = weight - start;
      this.weights[term] = weight >> 12;
    }
    sums.fill(0);
  }
}

/**
 * The first columns of the active blocks in a row of them, and whether each is new.
 * @param {Sheared} band
 * @param {number} top
 * @param {number} kind
 */
function activeBlocks({ map, width, sheets }, top, kind) {
  const [columns, waits] = /** @type {number[][]} */ ([[], []]);
  for (let column = 0; column < width; column += 16) {
    const size = map
      ? sheets.sizes[map.origin + (top >> 3) * map.stride + (column >> 4)]
      : 2 * THRESHOLD;
    if (size < THRESHOLD) continue;
    columns.push(column);
    waits.push(+(size < 2 * THRESHOLD && kind !== LIKELY));
  }
  return { columns, waits };
}
