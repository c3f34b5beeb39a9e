// The decoder's interface, which docs/browser.md describes.

import { loadCoders } from "./coders/table.js";
import { ORIGINAL, readSection, TABLE } from "./container/annex.js";
import { readMetadata, readTolerance } from "./container/metadata.js";
import { readParts } from "./container/parts.js";
import { readContainer } from "./container/records.js";
import { checkLimit, TooLargeError } from "./errors.js";
import { decodePart } from "./part.js";
import { axesOf, Picture, paste } from "./picture.js";
import { drawSamples, readSamples } from "./scattered.js";

export {
  AditError,
  DamagedError,
  NotAditError,
  TooLargeError,
  TooNewError,
  TruncatedError,
} from "./errors.js";
export { provideTable } from "./tables.js";

/** @typedef {{maxBytes?: number, partial?: boolean, frame?: number, count?: number,
 *   maxPixels?: number, guess?: boolean}} Options */

export const DEFAULT_MAX_PIXELS = 2 ** 28;
const PIXELS_PER_PLANE = 1024;
const FREE_PLANES = 4096;

/**
 * The array of a file; or one `frame` of it; or a `count` of frames from there, as a stack. To
 * `guess` is to show the preview of sparse samples whose mask has not come yet.
 * @param {Uint8Array} bytes
 * @param {Options} options
 */
export async function decode(bytes, options = {}) {
  const { frame, count, guess, maxPixels = DEFAULT_MAX_PIXELS } = options;
  const container = readContainer(bytes, options);
  const { dtype, frames, channels, height, width, tiles, groupLength, source } = container.header;
  const isOneFrame = frame !== undefined;
  if (isOneFrame && !(Number.isInteger(frame) && frame >= 0 && frame < frames))
    throw new RangeError(`there is no frame ${frame}`);
  const weight = Math.ceil(channels / 4);
  checkLimit(
    Math.min(frames, isOneFrame ? Math.max(groupLength, count ?? 1) : frames) *
      height *
      width *
      weight,
    maxPixels,
    "pixels",
  );
  checkLimit(
    frames * channels * tiles,
    Math.max(maxPixels / PIXELS_PER_PLANE, FREE_PLANES),
    "planes",
  );
  const parts = readParts(container)
    .map((part) => ({ ...part, frame: part.frame - (frame ?? 0) }))
    .filter((part) => !isOneFrame || (part.frame < (count ?? 1) && part.frame + part.frames > 0));
  await loadCoders(
    parts.flatMap(({ records }) => records),
    frames,
  );
  return withinMemory(() => {
    const picture = new Picture(
      container,
      isOneFrame,
      isOneFrame && count ? Math.min(count, frames - frame) : undefined,
    );
    const bits = dtype.view(picture.data.buffer);
    for (const part of parts) {
      const {
        values,
        mask,
        markers = [],
      } = source === "samples"
        ? { values: drawSamples(readSamples(container, maxPixels / weight), container.header) }
        : decodePart(part, dtype, guess);
      paste(picture, bits, values, part);
      for (const marker of markers) picture.markers.add(marker);
      if (mask && picture.mask) paste(picture, picture.mask, mask, part);
    }
    return picture;
  });
}

/**
 * The samples of a file of samples, in raster order.
 * @param {Uint8Array} bytes
 * @param {Options} options
 */
export async function decodeSamples(bytes, options = {}) {
  const container = readContainer(bytes, options);
  const { dtype, channels, hasChannelAxis, source } = container.header;
  if (source !== "samples") throw new TypeError("this file holds an array; use decode");
  await loadCoders(container.records, 1);
  const limit = (options.maxPixels ?? DEFAULT_MAX_PIXELS) / Math.ceil(channels / 4);
  const { x, y, values } = withinMemory(() => readSamples(container, limit));
  const shape = hasChannelAxis ? [x.length, channels] : [x.length];
  return { x, y, values: new dtype.Values(values.buffer), dtype: dtype.name, shape };
}

/**
 * The table of a file, with its rows in their order.
 * @param {Uint8Array} bytes
 * @param {{maxPixels?: number}} options
 */
export async function decodeTable(bytes, { maxPixels = DEFAULT_MAX_PIXELS } = {}) {
  const { annex } = readContainer(bytes, {}).header;
  if (!(annex && annex.sections & TABLE)) throw new TypeError("this file holds no table");
  const { readTable } = await import("./table/index.js");
  return withinMemory(() => readTable(readSection(bytes, annex, TABLE), maxPixels));
}

/**
 * The file that the picture was made from. Unless it `isWhole`, its compressed pixels are zeros.
 * @param {Uint8Array} bytes
 * @param {{maxPixels?: number}} options
 */
export async function decodeOriginal(bytes, { maxPixels = DEFAULT_MAX_PIXELS } = {}) {
  const container = readContainer(bytes, {});
  const { annex } = container.header;
  if (!(annex && annex.sections & ORIGINAL)) throw new TypeError("this file keeps no original");
  const [pieces, { restore }] = [
    readSection(bytes, annex, ORIGINAL),
    await import("./original.js"),
  ];
  return restore(pieces, await decode(bytes, { maxPixels }), readMetadata(container), maxPixels);
}

/**
 * Test the checksums of the picture, and tell what a file holds.
 * @param {Uint8Array} bytes
 * @param {Options} options
 */
export function inspect(bytes, options = {}) {
  const container = readContainer(bytes, options);
  const { dtype, source, frames, channels, height, width, groupLength, annex } = container.header;
  const { shape, channelAxis } = axesOf(container);
  const layers = container.records.map(({ kind, end, complete, bound }) => ({
    kind,
    end,
    complete,
    bound,
  }));
  const [metadata, isWhole] = [readMetadata(container), container.isWhole];
  return {
    dtype: dtype.name,
    shape,
    channelAxis,
    groupLength,
    source,
    frames,
    channels,
    height,
    width,
    start: container.metadata?.end ?? 0,
    layers,
    metadata,
    tolerance: readTolerance(container),
    isWhole,
    isTable: Boolean(annex && annex.sections & TABLE),
  };
}

/**
 * An engine's arrays may end before the format's limits.
 * @template T
 * @param {() => T} work
 */
function withinMemory(work) {
  try {
    return work();
  } catch (cause) {
    throw cause instanceof RangeError
      ? new TooLargeError("there is too little memory", { cause })
      : cause;
  }
}
