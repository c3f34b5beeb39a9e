import { check, untilEnd } from "../errors.js";
import { join, Reader } from "./fields.js";
import { MAX_RECORDS, readHeading, recordOf, unwrap } from "./records.js";

/** @import { Shape } from "../shape.js" */
/** @import { Header } from "./header.js" */
/** @import { Container, Record } from "./records.js" */
/** @typedef {Shape & {frame: number, top: number, left: number, records: Record[]}} Part */

/**
 * The streams that have a chunk, by number.
 * @param {Uint8Array} bytes
 * @param {number} count
 */
export function splitChunks(bytes, count) {
  if (count === 1) return new Map([[0, bytes]]);
  const reader = new Reader(bytes);
  /** @type {Map<number, Uint8Array[]>} */
  const chunks = new Map();
  untilEnd(false, () => {
    while (reader.left) {
      const field = reader.bigVarint();
      const stream = Number(field % BigInt(count));
      if (!chunks.has(stream)) chunks.set(stream, []);
      chunks.get(stream)?.push(reader.takeUpTo(Number(field / BigInt(count))));
    }
  });
  return new Map(Array.from(chunks, ([stream, pieces]) => [stream, join(pieces)]));
}

/**
 * @param {Container} container
 * @returns {Part[]}
 */
export function readParts({ header, records, isWhole }) {
  if (!header.hasParts) return [{ ...placeOf(header, 0), records }];
  check(
    records.every(({ kind }) => kind === "parts"),
    "order of records",
  );
  const { frames, tiles, groupLength, isStack } = header;
  const count = (isStack ? Math.ceil(frames / groupLength) + frames : 1) * tiles;
  const last = isWhole ? records.at(-1) : undefined;
  const streams = splitChunks(join(records.map(({ payload }) => payload)), count);
  let covered = 0;
  const parts = Array.from(streams, ([number, stream]) => {
    const place = placeOf(header, number);
    const group = Math.floor(place.frame / groupLength) * tiles + (number % tiles);
    check(group === number || !streams.has(group), "number of a part");
    covered += place.frames;
    return { ...place, records: readStream(stream, last?.bound === 0) };
  });
  check(!last?.complete || covered === frames * tiles, "number of parts");
  return parts;
}

/**
 * @param {Header} header
 * @param {number} number
 */
function placeOf(header, number) {
  const { frames, channels, height, width, tiles, tileHeight, tileWidth, groupLength } = header;
  const group = Math.floor(number / tiles);
  const single = group - Math.ceil(frames / groupLength);
  const frame = single < 0 ? group * groupLength : single;
  const across = Math.ceil(width / tileWidth);
  const top = Math.floor((number % tiles) / across) * tileHeight;
  const left = (number % across) * tileWidth;
  return {
    frame,
    top,
    left,
    channels,
    frames: single < 0 ? Math.min(groupLength, frames - frame) : 1,
    height: Math.min(tileHeight, height - top),
    width: Math.min(tileWidth, width - left),
  };
}

/**
 * @param {Uint8Array} stream
 * @param {boolean} isExact
 */
export function readStream(stream, isExact) {
  const reader = new Reader(stream);
  /** @type {Record[]} */
  const records = [];
  untilEnd(isExact, () => {
    while (reader.left) {
      const heading = readHeading(reader);
      const payload = isExact ? reader.take(heading.size) : reader.takeUpTo(heading.size);
      records.push(recordOf(heading, payload, reader.position));
      check(records.length <= MAX_RECORDS, "number of records");
    }
  });
  return records.flatMap(unwrap);
}
