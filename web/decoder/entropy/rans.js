import { listOf, unfold } from "../arithmetic.js";
import { check, TruncatedError } from "../errors.js";

/** @import { Reader } from "../container/fields.js" */

export const TOKENS = 50;
const SLOTS = 4096;
const LANES = 8;
const PARAMETERS = 1;
const PARAMETER_FREQUENCIES = [
  901, 480, 480, 280, 280, 180, 180, 120, 120, 90, 90, 64, 64, 48, 48, 40, 112, 80, 60, 48, 64, 48,
  36, 28, 64, 32, 16, 8, 6, 4, 4, 2, 2,
].concat(listOf(17, () => 1));
const EXTRA_BITS = listOf(TOKENS, (token) =>
  token < 16 ? 0 : token < 24 ? (token >> 2) - 2 : token - 18,
);
const FIRSTS = EXTRA_BITS.map((extra, token) =>
  token < 16 ? token : ((token < 24 ? 4 + (token & 3) : 1) << extra) >>> 0,
);

/** A list that is not reached throws a TruncatedError. */
export class RansDecoder {
  position = 0;
  lane = 0;
  pendingBits = new Int32Array(LANES);

  /**
   * @param {Reader} reader
   * @param {number} count Of tables.
   * @param {(table: number) => number} shiftOf
   * @param {Int16Array} [defaults]
   */
  constructor(reader, count, largest = 2 ** 32 - 1, shiftOf = () => 0, defaults) {
    const doublings = reader.byte();
    check(doublings <= 2, "number of states");
    this.states = new Int32Array(new Uint8Array(reader.take((4 * LANES) << doublings)).buffer);
    check(
      this.states.every((state) => state >>> 16),
      "state",
    );
    this.words = new Uint16Array(new Uint8Array(reader.take(reader.left & ~1)).buffer);
    this.tokens = new Uint8Array(count * SLOTS);
    /** For each token of each table: its frequency, start, first number and bits. */
    this.entries = new Int32Array(4 * count * TOKENS);
    const shifts = listOf(count, shiftOf);
    const possible = shifts.map(
      (shift) => FIRSTS.filter((first) => first * (1 << shift) <= largest).length,
    );
    this.setTable(0, [SLOTS], 0);
    this.setTable(PARAMETERS, PARAMETER_FREQUENCIES, 0);
    const sent = this.readSentTables(possible);
    for (let table = 2; table < count; table++) {
      const usual = defaults?.subarray(table * TOKENS) ?? PARAMETER_FREQUENCIES;
      this.setTable(
        table,
        sent[table] ?? filledUp([...usual.slice(0, possible[table])], 0),
        shifts[table],
      );
    }
    this.lane = 0;
  }

  /** @param {number[]} possible */
  readSentTables(possible) {
    const sent = [];
    for (let table = PARAMETERS; ; ) {
      const [gap, count] = this.list(2);
      if (!gap) return sent;
      table += gap;
      check(count && count <= possible[table], "table");
      let root = 0;
      const roots = Array.from(this.list(count), (number) => {
        root += unfold(number);
        check(root >= 0 && root <= 255, "table");
        return root;
      });
      check(root, "table");
      sent[table] = frequenciesOf(roots);
    }
  }

  /**
   * @param {number} table
   * @param {number[]} frequencies
   * @param {number} shift
   */
  setTable(table, frequencies, shift) {
    let start = 0;
    for (const [token, frequency] of frequencies.entries()) {
      const entry = [frequency, start, FIRSTS[token] << shift, EXTRA_BITS[token] + shift];
      this.entries.set(entry, 4 * (table * TOKENS + token));
      this.tokens.fill(token, table * SLOTS + start, table * SLOTS + start + frequency);
      start += frequency;
    }
  }

  /** @param {number} count */
  list(count, table = PARAMETERS) {
    return this.listBy(new Uint16Array(count).fill(table));
  }

  /** @param {ArrayLike<number>} tables */
  listBy(tables) {
    const padded = new Uint16Array(tables.length + LANES);
    const numbers = new Uint32Array(padded.length);
    padded.set(tables);
    this.readInto(numbers, padded, tables.length);
    return numbers.subarray(0, tables.length);
  }

  /**
   * Both arrays have room for 8 beyond `count`.
   * @param {Uint32Array} numbers
   * @param {Uint16Array} tables
   * @param {number} count
   */
  readInto(numbers, tables, count) {
    const { states, tokens, entries, pendingBits } = this;
    tables.fill(0, count, count + LANES);
    for (let group = 0; group < count; group += LANES) {
      const { lane } = this;
      let allBits = 0;
      for (let i = 0; i < LANES; i++) {
        const table = tables[group + i];
        const slot = states[lane + i] & (SLOTS - 1);
        const entry = 4 * (table * TOKENS + tokens[table * SLOTS + slot]);
        const state =
          Math.imul(entries[entry], states[lane + i] >>> 12) + slot - entries[entry + 1];
        states[lane + i] = this.refilled(state | 0);
        numbers[group + i] = entries[entry + 2];
        pendingBits[i] = entries[entry + 3];
        allBits |= pendingBits[i];
      }
      if (allBits) this.addBits(numbers, group, 0);
      if (allBits >= 16) this.addBits(numbers, group, 16);
      this.lane = (lane + LANES) & (states.length - 1);
    }
  }

  /**
   * @param {Uint32Array} numbers
   * @param {number} group
   * @param {number} shift
   */
  addBits(numbers, group, shift) {
    const { states, pendingBits, lane } = this;
    for (let i = 0; i < LANES; i++) {
      const bits = Math.min(pendingBits[i], 16);
      pendingBits[i] -= bits;
      numbers[group + i] |= (states[lane + i] & ((1 << bits) - 1)) << shift;
      states[lane + i] = this.refilled((states[lane + i] >>> bits) | 0);
    }
  }

  /** @param {number} state */
  refilled(state) {
    if (state >>> 16) return state;
    if (this.position === this.words.length) throw new TruncatedError();
    return (state << 16) | this.words[this.position++];
  }
}

/** @param {number[]} roots */
function frequenciesOf(roots) {
  const total = roots.reduce((sum, root) => sum + root * root, 0);
  const room = SLOTS - roots.filter((root) => root && SLOTS * root * root < total).length;
  const frequencies = roots.map(
    (root) => root && Math.max(Math.floor((root * root * room + (total >> 1)) / total), 1),
  );
  return filledUp(frequencies, roots.indexOf(Math.max(...roots)));
}

/**
 * Give one token the slots that the others leave.
 * @param {number[]} frequencies
 * @param {number} token
 */
function filledUp(frequencies, token) {
  frequencies[token] += SLOTS - frequencies.reduce((sum, frequency) => sum + frequency);
  return frequencies;
}
