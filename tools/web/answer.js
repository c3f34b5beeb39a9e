// Answers questions in the notation of tests/conformance/README.md. Each line of standard input is
// a JSON list of a path, a question and perhaps options; each line of output is an answer.

import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createInterface } from "node:readline";
import {
  AditError,
  decode,
  decodeOriginal,
  decodeSamples,
  decodeTable,
  inspect,
} from "../../web/decoder/index.js";

/** @import { Options } from "../../web/decoder/index.js" */

const DIGITS = 16;

/**
 * @param {{dtype: string, shape: number[]}} array
 * @param {({buffer: ArrayBufferLike} | undefined)[]} pieces
 */
function summary({ dtype, shape }, pieces) {
  const hash = createHash("sha256");
  for (const piece of pieces) if (piece) hash.update(new Uint8Array(piece.buffer));
  return `${dtype} ${shape.join("x")} ${hash.digest("hex").slice(0, DIGITS)}`;
}

/**
 * As Python writes JSON: with any integer, NaN and infinities.
 * @param {unknown} value
 * @returns {string}
 */
function toJson(value) {
  if (typeof value === "number" || typeof value === "bigint") return String(value);
  if (value instanceof Uint8Array) return `"${Buffer.from(value).toString("hex")}"`;
  if (Array.isArray(value)) return `[${value.map(toJson)}]`;
  if (typeof value !== "object" || !value) return JSON.stringify(value ?? null);
  return `{${Object.entries(value).map((pair) => pair.map(toJson).join(":"))}}`;
}

/** @param {string[]} words */
function wordsOf(words) {
  return new TextEncoder().encode(words.map((word) => `${word}\n`).join(""));
}

/** @type {{[topic: string]: (bytes: Uint8Array, options: Options) => Promise<string>}} */
const TOPICS = {
  async pixels(bytes, options) {
    const picture = await decode(bytes, options);
    return summary(picture, [picture.data, picture.mask]);
  },
  async samples(bytes, options) {
    const samples = await decodeSamples(bytes, options);
    return summary(samples, [samples.x, samples.y, samples.values]);
  },
  async table(bytes, options) {
    const { rows, columns } = await decodeTable(bytes, options);
    const pieces = columns.map(({ values }) => (Array.isArray(values) ? wordsOf(values) : values));
    const dtype = columns.map(({ type }) => type).join();
    return summary({ dtype, shape: [rows, columns.length] }, pieces);
  },
  async original(bytes, options) {
    const original = await decodeOriginal(bytes, options);
    return summary({ dtype: "uint8", shape: [original.bytes.length] }, [original.bytes]);
  },
  async tolerance(bytes, options) {
    const found = inspect(bytes, options).tolerance;
    const bounds = found
      ? [found.maxError, found.maxRelativeError ?? 0, found.maxNoiseError ?? 0]
      : [];
    const numbers = Float64Array.from([...bounds, ...Object.values(found?.noise ?? {})]);
    return summary({ dtype: "float64", shape: [numbers.length] }, [numbers]);
  },
  async metadata(bytes, options) {
    const { per_frame: byFrame = {}, ...metadata } = inspect(bytes, options).metadata;
    // Python lists the durations of frames at the top level.
    const { duration, ...others } = byFrame;
    const rest = Object.keys(others).length ? { per_frame: others } : {};
    return toJson({ ...metadata, ...(duration && { duration }), ...rest });
  },
};

/**
 * @param {string} path
 * @param {string} question
 * @param {Options} [options]
 */
async function answer(path, question, options) {
  const [topic, extent] = question.split(":");
  const cut = extent === "partial" ? { partial: true } : extent && { maxBytes: Number(extent) };
  try {
    return await TOPICS[topic](readFileSync(path), { ...cut, ...options });
  } catch (error) {
    // An error with a cause stands for an allocation that failed.
    if (error instanceof AditError && !error.cause) return error.name;
    const fault = /** @type {Error} */ (/** @type {Error} */ (error).cause ?? error);
    return `fault: ${fault.stack?.replaceAll("\n", " ")}`;
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  const [path, question, options] = JSON.parse(line);
  console.log(await answer(path, question, options));
}
