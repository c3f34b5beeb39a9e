import { unfold } from "../arithmetic.js";
import { RansDecoder } from "../entropy/rans.js";
import { check } from "../errors.js";

/** @import { Reader } from "../container/fields.js" */

const TABLES = 5;
const MODE_TABLE = 2;
const BLOCK_MODES = 2048;
const [PASS, HORIZONTAL] = [13, 14];

/**
 * @param {Reader} reader
 * @param {Uint8Array} bits
 * @param {number} width
 */
export function decodeContours(reader, bits, width) {
  const decoder = new RansDecoder(reader, TABLES);
  let edges = [width];
  for (let start = 0; start < bits.length; ) {
    const used = [0, 0, 0];
    const supplies = Array.from(decoder.list(3), (length, index) => {
      check(length <= BLOCK_MODES + 4 + 2 * width, "contour");
      const list = decoder.list(length, MODE_TABLE + index);
      return () => {
        check(used[index] < length, "contour");
        return list[used[index]++];
      };
    });
    for (; start < bits.length && used[0] < BLOCK_MODES; start += width) {
      edges = readRow(edges, width, supplies);
      for (let i = 0; i + 1 < edges.length; i += 2)
        bits.fill(1, start + edges[i], start + edges[i + 1]);
    }
  }
}

/**
 * A row's edges, of which the last is `width`.
 * @param {number[]} above
 * @param {number} width
 * @param {(() => number)[]} supplies
 */
function readRow(above, width, [nextMode, ...nextRuns]) {
  /** @type {number[]} */
  const edges = [];
  let done = -1;
  /** @param {number} edge */
  function add(edge) {
    check(edge > done && edge <= width, "contour");
    edges.push(edge);
    done = edge;
  }
  for (let beyond = 0; done < width; ) {
    while (above[beyond] <= done) beyond++;
    const guide = beyond + ((beyond ^ edges.length) & 1);
    const mode = nextMode();
    if (mode < PASS) add((above[guide] ?? width) + unfold(mode));
    else if (mode === PASS) {
      done = above[guide + 1];
      check(done < width, "contour");
    } else {
      check(mode === HORIZONTAL, "contour");
      for (let i = 0; i < 2 && done < width; i++) add(done + 1 + nextRuns[edges.length & 1]());
    }
  }
  return edges;
}
