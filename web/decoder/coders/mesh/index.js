import { clamp, listOf, MAX_CODE, roundShift } from "../../arithmetic.js";
import { Reader } from "../../container/fields.js";
import { RangeDecoder } from "../../entropy/range-decoder.js";
import { check, checkLimit, TruncatedError, untilEnd } from "../../errors.js";
import { Triangulation } from "../../geometry/triangulation.js";
import { trained } from "../../tables.js";
import { findNeighbours } from "./neighbours.js";
import { Positions } from "./positions.js";
import { Values } from "./values.js";

/** @import { Record } from "../../container/records.js" */
/** @import { Samples } from "../../geometry/drawing.js" */
/** @import { Shape } from "../../shape.js" */
/** @typedef {ReturnType<typeof readHeader>} Header */

const MAX_SAMPLES = 2 ** 28;
const POSITION_WEIGHTS = 2 * 15360;
const BATCHES = 24;
const LEAST_BATCH = 160;
const VALUES_PER_BYTE = 720;
const ROTATION = [
  [9459, 11585, -6689],
  [9459, 0, 13378],
  [9459, -11585, -6689],
];

/**
 * @param {Record} record
 * @param {Shape} shape
 * @param {number} limit
 * @returns {Samples}
 */
export function decodeMesh({ payload, complete }, shape, limit) {
  const { channels, height, width } = shape;
  const reader = new Reader(payload);
  const header = untilEnd(complete, () => readHeader(reader, shape));
  if (!header) return { x: [], y: [], values: [] };
  checkLimit(header.count, limit, "samples");
  const capacity = Math.floor((VALUES_PER_BYTE * (reader.left + 4)) / channels);
  check(!complete || header.count <= capacity, "number of samples");
  const weights = trained.mesh.subarray(+header.fitted * (trained.mesh.length / 2));
  const model = new Values(
    new RangeDecoder(reader.takeUpTo(), complete),
    weights.subarray(POSITION_WEIGHTS),
    header,
  );
  const mesh = new Triangulation([], []);
  untilEnd(complete, () => {
    readLayers(header, model, mesh, weights, capacity);
    if (header.stepped) readRemainders(model);
  });
  const count = Math.floor(model.values.length / channels);
  const values = model.values.slice(0, count * channels);
  for (let at = 0; header.rotated && at < values.length; at += channels) rotate(values, at, header);
  const x = listOf(count, (i) => Math.min(mesh.x[i] * header.pitch, width - 1));
  const y = listOf(count, (i) => Math.min(mesh.y[i] * header.pitch, height - 1));
  return { x, y, values };
}

/**
 * @param {Reader} reader
 * @param {Shape} shape
 */
function readHeader(reader, { channels, height, width }) {
  const flags = reader.byte();
  const layers = (flags & 15) + 1;
  const [fitted, rotated, stepped, hasRange] = listOf(4, (bit) => (flags & (16 << bit)) > 0);
  check((!rotated || (fitted && channels >= 3)) && !(fitted && stepped), "field");
  const count = reader.varint(MAX_SAMPLES, 1 << (2 * (layers - 1)));
  const lowest = hasRange ? reader.varint(MAX_CODE) : 0;
  const highest = hasRange ? lowest + reader.varint(MAX_CODE - lowest) : 255;
  const middle = (lowest + highest + 1) >> 1;
  const reach = (((highest - lowest) * 7) >> 3) + 2;
  const ranges = listOf(channels, (channel) => {
    const [low, high] =
      rotated && channel < 3 ? [middle - reach, middle + reach] : [lowest, highest];
    return { low, high, step: stepped ? reader.varint(MAX_CODE, 1) : 1 };
  });
  const coarseness = fitted ? reader.varint(336) : 0;
  const pitch = fitted ? reader.varint(2 ** 20, 1) : 1;
  const [rows, columns] = [height, width].map((side) => Math.ceil((side - 1) / pitch) + 1);
  check(count <= rows * columns, "number of samples");
  const codes = { lowest, highest, middle, ranges };
  return { layers, fitted, rotated, stepped, count, coarseness, pitch, rows, columns, ...codes };
}

/**
 * @param {Header} header
 * @param {Values} model
 * @param {Triangulation} mesh
 * @param {Int16Array} weights
 * @param {number} capacity
 */
function readLayers({ layers, count, rows, columns }, model, mesh, weights, capacity) {
  let [done, end, batch] = [0, 0, 0];
  const positions = new Positions(model.decoder, weights, rows, columns, (x, y) => {
    const batchEnd = Math.min(done + batch, end);
    if (batchEnd > capacity) throw new TruncatedError();
    mesh.x.push(x);
    mesh.y.push(y);
    if (mesh.x.length < batchEnd) return;
    mesh.update();
    for (; done < batchEnd; done++) model.readSample(findNeighbours(mesh, done), end);
  });
  for (let later = layers - 1; later >= 0; later--) {
    end = Math.ceil(count / (1 << (2 * later)));
    batch = done ? Math.max(Math.ceil((end - done) / BATCHES), LEAST_BATCH) : end;
    positions.readLayer(end - done);
  }
}

/** @param {Values} model */
function readRemainders({ values, channels, decoder }) {
  for (const [i, value] of values.entries()) {
    const { low, high, step } = channels[i % channels.length];
    const start = value - (step >> 1);
    const least = Math.max(start, low);
    const offset = decoder.uniform(Math.min(start + step - 1, high) - least + 1);
    decoder.stopIfExhausted();
    values[i] = least + offset;
  }
}

/**
 * @param {number[]} values
 * @param {number} at
 * @param {Header} header
 */
function rotate(values, at, { lowest, highest, middle }) {
  const [luma, u, v] = listOf(3, (channel) => values[at + channel] - middle);
  for (const [channel, [a, b, c]] of ROTATION.entries()) {
    values[at + channel] = clamp(
      middle + roundShift(a * luma + b * u + c * v, 14),
      lowest,
      highest,
    );
  }
}
