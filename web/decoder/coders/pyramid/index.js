import { ceilShift, listOf, MAX_CODE, unfold } from "../../arithmetic.js";
import { Reader } from "../../container/fields.js";
import { splitChunks } from "../../container/parts.js";
import { check, untilEnd } from "../../errors.js";
import { planeOf, sampleCount } from "../../shape.js";
import { coders, VECTOR, WEIGHTED } from "../table.js";
import { levelCount, makeBands } from "./bands.js";
import { readPasses } from "./passes.js";
import { synthesise } from "./synthesis.js";

/** @import { Record } from "../../container/records.js" */
/** @import { Shape } from "../../shape.js" */
/** @import { Band } from "./bands.js" */
/** @typedef {ReturnType<typeof readHeader>} Frame */

const [COLOUR, STEPPED, FINE_EDGES] = [1, 8, 16];
const [MAX_STEP, MOST_STEP_ROWS] = [2 ** 28, 4];
const MAX_PLANES = 27;

/**
 * The picture's `unit` is 1 for codes, and 16 for sixteenths.
 * @param {Record} record
 * @param {Shape} shape
 */
export function decodePyramid({ kind, payload, complete }, shape) {
  const reader = new Reader(payload);
  const frames = untilEnd(complete, () =>
    listOf(shape.frames, () => readHeader(reader, shape, kind)),
  );
  if (!frames) return undefined;
  const [{ isVector }] = frames;
  check(
    frames.every((frame) => frame.isVector === isVector),
    "coder of a frame",
  );
  const count =
    levelCount(shape) >= 3 && (isVector || shape.height * shape.width >= 2 ** 16) ? 3 : 1;
  const streams = splitChunks(reader.takeUpTo(), frames.length * count);
  const pictures = frames.map((frame, number) => {
    const payloads = listOf(
      count,
      (stream) => streams.get(number * count + stream) ?? new Uint8Array(),
    );
    untilEnd(complete, () =>
      isVector
        ? coders.vector.readVectorPasses(frame, shape, payloads)
        : readPasses(frame.bands, payloads),
    );
    return synthesise(frame, shape);
  });
  const unit = Math.max(...pictures.map((picture) => picture.unit));
  const codes = new Int32Array(sampleCount(shape));
  for (const [frame, picture] of pictures.entries()) {
    for (const [channel, plane] of picture.planes.entries()) {
      planeOf(codes, shape, frame, channel).set(
        picture.unit < unit ? plane.map((code) => 16 * code) : plane,
      );
    }
  }
  return { codes, unit };
}

/**
 * @param {Reader} reader
 * @param {Shape} shape
 * @param {string} kind
 */
function readHeader(reader, shape, kind) {
  const flags = reader.varint(
    COLOUR | WEIGHTED | (kind === "pyramid" ? 0 : VECTOR | STEPPED | FINE_EDGES),
  );
  const colour = (flags & COLOUR) > 0;
  check(!colour || shape.channels >= 3, "colour flag");
  const [isVector, isStepped] = [(flags & VECTOR) > 0, (flags & STEPPED) > 0];
  check(!(flags & WEIGHTED && (isVector || isStepped)), "flags of a frame");
  const hasFineEdges = (flags & FINE_EDGES) > 0;
  check(isStepped || !hasFineEdges, "flags of a frame");
  const lastSplit = isVector ? reader.varint(255) : 0;
  check(!isVector || suitsVectors(shape), "shape for the vector coder");
  const stepRows = isStepped ? Math.min(shape.channels, MOST_STEP_ROWS) : 0;
  const steps = listOf(stepRows, () =>
    listOf(levelCount(shape) || 1, () => reader.varint(MAX_STEP)),
  );
  const lowest = Number(reader.signedVarint(BigInt(MAX_CODE)));
  const centre = lowest + reader.varint(MAX_CODE - lowest);
  const highest = centre + reader.varint(MAX_CODE - centre);
  const bands = makeBands(shape, colour);
  if (isStepped) for (const band of bands) band.gain = 0;
  readPlaneCounts(reader, bands);
  const factors = listOf(
    colour ? Math.min(levelCount(shape), 4) : 0,
    () => new Int8Array(reader.take(3)),
  );
  const [rows, columns] = [ceilShift(shape.height, 4), ceilShift(shape.width, 4)];
  const weights =
    flags & WEIGHTED
      ? coders.interval.decodeTable(reader.take(reader.varint()), rows, columns)
      : undefined;
  return {
    colour,
    isVector,
    isStepped,
    hasFineEdges,
    lastSplit,
    steps,
    lowest,
    centre,
    highest,
    bands,
    factors,
    weights,
  };
}

/** @param {Shape} shape */
function suitsVectors(shape) {
  const { channels, height, width } = shape;
  return (
    levelCount(shape) > 0 && width <= 4096 && channels * (height + 48) * (width + 48) <= 2 ** 25
  );
}

/**
 * @param {Reader} reader
 * @param {Band[]} bands
 */
function readPlaneCounts(reader, bands) {
  let planes = reader.varint(MAX_PLANES);
  let [byte, bitsLeft] = [0, 0];
  function nextBit() {
    if (!bitsLeft) [byte, bitsLeft] = [reader.byte(), 8];
    return (byte >> --bitsLeft) & 1;
  }
  for (const band of bands) {
    let zeros = 0;
    while (band !== bands[0] && !nextBit()) zeros++;
    planes -= unfold(zeros);
    check(planes >= 0 && planes <= MAX_PLANES, "number of planes");
    band.plane = band.planes = planes;
    band.isFinished = !planes;
  }
}
