import { ceilShift, clamp, listOf } from "../arithmetic.js";
import { check } from "../errors.js";
import { decodeTable } from "./interval/index.js";

/** @import { Reader } from "../container/fields.js" */
/** @import { Shape } from "../shape.js" */
/** @typedef {ReturnType<typeof readLinks>[0]} Link */

const ZERO_CODE = 512;

/**
 * @param {Reader} reader
 * @param {Shape} shape
 */
export function readLinks(reader, { frames, height, width }) {
  const readFrame = () => reader.varint(frames - 1);
  const links = listOf(reader.varint(frames - 1, 1), () => [
    readFrame(),
    ...listOf(reader.varint(2, 1), readFrame),
  ]);
  const placeOf = (/** @type {number} */ frame) => links.findIndex((link) => link[0] === frame);
  check(
    links.every(
      ([frame, ...others], i) =>
        placeOf(frame) === i && others.every((other) => placeOf(other) < i),
    ),
    "order of links",
  );

  const [rows, columns] = [ceilShift(height, 4), ceilShift(width, 4)];
  const fields = links.reduce((sum, link) => sum + (link.length > 2 ? 5 : 2), 0);
  const numbers = decodeTable(reader.takeUpTo(), fields * rows, columns).map((code) =>
    Math.min(code - ZERO_CODE, ZERO_CODE),
  );
  let taken = 0;
  const nextField = () => numbers.subarray(taken * rows * columns, ++taken * rows * columns);
  return links.map(([frame, ...others]) => {
    const vectors = others.map((frame) => ({ frame, down: nextField(), right: nextField() }));
    const halves =
      others.length > 1
        ? nextField().map((number) => clamp(number, 0, 2))
        : new Int32Array(rows * columns);
    const shares = [halves.map((share) => 2 - share), halves];
    return { frame, references: vectors.map((vector, i) => ({ ...vector, shares: shares[i] })) };
  });
}
