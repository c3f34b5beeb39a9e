// A table of points: docs/format/table.md.

import { listOf, sumOf } from "../arithmetic.js";
import { decodeText, readAttributes } from "../container/attributes.js";
import { Reader } from "../container/fields.js";
import { inflate } from "../container/inflate.js";
import { check, checkLimit, untilEnd } from "../errors.js";
import { DTYPES, LARGEST_FLOATS } from "../values/dtypes.js";
import { decodeSeries } from "./series.js";

/** @typedef {ReturnType<typeof columnOf>} Column */

const TYPES = /^(b1|[ui][1248]|f[248]|[Mm]8\[([YMWDhms]|[munpfa]s)\]|[US][1-9]\d{0,5}|O)$/;
const NAMES = { b: "bool", u: "uint", i: "int", f: "float", M: "int", m: "int" };
const MAX_COLUMNS = 10000;
const [MAX_CELL_ROWS, MAX_CELL_VALUES, MAX_BATCH_ROWS] = [2 ** 16, 2 ** 21, 2 ** 22];
const MAX_DECIMALS = 22;
const BOX_BYTES = 32;
const END_OF_WORD = 0xff;
/** From here, a number rounds to the infinity of float16. */
const BEYOND_HALF = LARGEST_FLOATS[1] + 16;

/**
 * @param {Uint8Array[]} pieces
 * @param {number} maxPixels
 */
export function readTable(pieces, maxPixels) {
  const outline = untilEnd(true, () =>
    readOutline(new Reader(pieces[pieces.length - 1]), pieces.length - 1),
  );
  check(outline, "outline");
  const { columns, axes, maxError, batches } = outline;
  const rows = sumOf(batches, (batch) => sumOf(batch, (cell) => cell.rows));
  checkLimit(rows * Math.ceil(columns.length / 4), maxPixels, "pixels");
  const arrays = columns.map(({ dtype }) => (dtype ? dtype.allocate(rows) : new Array(rows)));
  let start = 0;
  for (const batch of batches) {
    const isSet = new Uint8Array(sumOf(batch, (cell) => cell.rows));
    check(isSet.length <= MAX_BATCH_ROWS, "size of a batch");
    for (const cell of batch) {
      const found = untilEnd(true, () =>
        readCell(new Reader(pieces[cell.number]), columns, cell.rows),
      );
      check(found, "cell");
      for (let row = 0, place = -1; row < cell.rows; row++) {
        const gap = Number(at(found.gaps, row));
        place += gap + 1;
        check(gap >= 0 && isSet[place] === 0, "number of a row");
        isSet[place] = 1;
        for (const [number, array] of arrays.entries())
          array[start + place] = found.values[number](row);
      }
    }
    start += isSet.length;
  }
  const withValues = columns.map(({ dtype, ...column }, number) => {
    const values = /** @type {any} */ (arrays[number]);
    return { ...column, values: dtype ? new dtype.Values(values.buffer) : values };
  });
  return { rows, columns: withValues, axes: axes.map((axis) => columns[axis].name), maxError };
}

/**
 * @param {Reader} reader
 * @param {number} cells
 */
function readOutline(reader, cells) {
  const { columns: listed, axes, bound } = readAttributes(new Reader(reader.take(reader.varint())));
  check(Array.isArray(listed) && listed.length && listed.length <= MAX_COLUMNS, "columns");
  const columns = listed.map(columnOf);
  check(
    Array.isArray(axes) && axes.every((axis) => Number.isInteger(axis) && columns[axis]),
    "axes",
  );
  check(typeof bound === "number" && bound >= 0, "bound");
  const most = Math.min(MAX_CELL_ROWS, Math.floor(MAX_CELL_VALUES / columns.length));
  /** @type {{number: number, rows: number}[][]} */
  const batches = [];
  for (let number = 0; number < cells; number++) {
    const field = reader.varint(2 * most + 1, 2);
    reader.take(BOX_BYTES);
    check(number || field & 1, "first cell");
    if (field & 1) batches.push([]);
    batches[batches.length - 1].push({ number, rows: field >> 1 });
  }
  return { columns, axes: /** @type {number[]} */ (axes), maxError: bound, batches };
}

/** @param {unknown} listed */
function columnOf(listed) {
  check(Array.isArray(listed), "column");
  const [name, type, scale, offset] = listed;
  check(typeof name === "string" && typeof type === "string" && TYPES.test(type), "column");
  const stem = NAMES[/** @type {keyof typeof NAMES} */ (type[0])];
  const dtype = DTYPES.find((each) => each.name === stem || each.name === `${stem}${8 * +type[1]}`);
  return { name, type, dtype, scale: Number(scale), offset: Number(offset) };
}

/**
 * @param {BigInt64Array} series
 * @param {number} row
 */
function at(series, row) {
  return series[series.length > 1 ? row : 0];
}

/**
 * The gaps between a cell's rows, and for each column what gives a row's bits or its text.
 * @param {Reader} reader
 * @param {Column[]} columns
 * @param {number} rows
 */
function readCell(reader, columns, rows) {
  const forms = columns.map(({ dtype }) => ({
    words: dtype ? [] : readWords(new Reader(reader.take(reader.varint())), rows),
    decimals: dtype?.isFloat ? reader.varint(MAX_DECIMALS + 1) - 1 : -1,
  }));
  const series = decodeSeries(
    reader,
    1 + sumOf(columns, ({ dtype }) => (dtype?.isFloat ? 2 : 1)),
    rows,
  );
  let next = 1;
  const values = listOf(columns.length, (number) => {
    const [{ dtype }, { words, decimals }] = [columns[number], forms[number]];
    const integers = series[next++];
    const adjustments = dtype?.isFloat ? series[next++] : BigInt64Array.of(0n);
    const power = Number(`1e${decimals}`);
    return (/** @type {number} */ row) => {
      let integer = at(integers, row);
      if (!dtype) {
        check(integer >= 0 && integer < words.length, "word");
        return words[Number(integer)];
      }
      if (decimals >= 0) {
        const value = Number(integer) / power;
        const isBeyond = dtype.size === 2 && Math.abs(value) >= BEYOND_HALF;
        integer = BigInt(dtype.fromFloat(isBeyond ? Math.sign(value) * 2 ** 16 : value));
      }
      return dtype.wrap(integer + at(adjustments, row));
    };
  });
  return { gaps: series[0], values };
}

/**
 * @param {Reader} reader
 * @param {number} rows
 */
function readWords(reader, rows) {
  const bytes = inflate(reader, Infinity);
  const words = [];
  for (let start = 0, end = 0; start < bytes.length; start = end + 1) {
    end = bytes.indexOf(END_OF_WORD, start);
    check(end >= 0 && words.length < rows, "words");
    words.push(decodeText(bytes.subarray(start, end)));
  }
  return words;
}
