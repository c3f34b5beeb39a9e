// The jobs of a worker: a picture for the element, and an array or its points for the viewer.

import {
  DEFAULT_MAX_PIXELS,
  decode,
  decodeSamples,
  decodeTable,
  inspect,
} from "../decoder/index.js";
import { fullRange, infoOf, lookOf, needsExactValues, propertiesOf } from "./look.js";
import { paint, shownSize } from "./painting.js";
import { END, frameChunks, opening, spaceOf } from "./png.js";

/** @import { Options } from "../decoder/index.js" */
/** @typedef {ReturnType<typeof inspect>} About */
/** @typedef {typeof JOBS} Jobs */

/** Records that only prepare for a picture. */
const PRELIMINARY = /values|holes|motion|region|as channels/;
const LEAST_COST_OF_A_FRAME = 2 ** 12;

/**
 * The frames that play: none of a still picture or of one that is too long, and no cover.
 * @param {About} about
 * @param {number} maxPixels
 */
function playedFrames({ metadata, frames, height, width }, maxPixels) {
  const isTimed = (metadata.per_frame?.duration ?? metadata.duration) !== undefined;
  const first = infoOf(metadata).default_image ? 1 : 0;
  const fits = frames * Math.max(height * width, LEAST_COST_OF_A_FRAME) <= maxPixels;
  return isTimed && fits && frames > first ? { first, end: frames } : undefined;
}

/**
 * Why these bytes show nothing yet, if they do not.
 * @param {About} about
 */
function lackOf({ isWhole, metadata, layers }) {
  if (isWhole) return undefined;
  if (needsExactValues(metadata))
    return "a picture with a palette, a transparent colour or labels has no preview";
  return layers.every(({ kind }) => PRELIMINARY.test(kind))
    ? "it ends before the picture starts"
    : undefined;
}

export const JOBS = {
  /**
   * What the element must know before a picture.
   * @param {{bytes: Uint8Array, options: Options}} job
   */
  plan({ bytes, options }) {
    const about = inspect(bytes, options);
    const played = playedFrames(about, options.maxPixels ?? DEFAULT_MAX_PIXELS);
    // Until the metadata has come, the picture may yet be turned.
    const size = about.layers.length ? shownSize(about, about.metadata) : undefined;
    return {
      size,
      played,
      lack: lackOf(about),
      frames: about.frames,
      groupLength: about.groupLength,
    };
  },

  /**
   * A PNG file of one frame; or for some frames that are `played`, their stretch of an APNG file.
   * @param {{bytes: Uint8Array, options: Options & {frame: number}, range?: number[],
   *   played?: {first: number, end: number}}} job
   */
  async png({ bytes, options, range, played }) {
    const { metadata } = inspect(bytes, options);
    const picture = await decode(bytes, options);
    const shared = propertiesOf(metadata, played?.first ?? options.frame);
    const usual = lookOf(picture, shared);
    const depth = usual.isLight && picture.dtype === "uint16" ? 16 : 8;
    const isGrey = spaceOf(shared) === "GRAY" && usual.channels.length === 1 && !shared.palette;
    const form = { ...shownSize(picture, shared), depth, isGrey };
    const [first, end] = played ? [played.first, played.end] : [options.frame, options.frame + 1];
    range ??= fullRange(picture, usual);
    const pieces = options.frame === first ? [opening(form, shared, end - first)] : [];
    for (let own = 0; own < picture.frames; own++) {
      const properties = { ...propertiesOf(metadata, options.frame + own), exif: shared.exif };
      const pixels = new (depth > 8 ? Uint16Array : Uint8ClampedArray)(
        4 * form.width * form.height,
      );
      paint(picture, own, { properties, look: lookOf(picture, properties), range }, pixels);
      const place = { number: options.frame + own - first, duration: properties.duration };
      pieces.push(...frameChunks(pixels, form, end - first > 1 ? place : undefined));
    }
    const closing = options.frame + picture.frames === end ? [END] : [];
    return { blob: new Blob([...pieces, ...closing], { type: "image/png" }), range };
  },

  /** @param {{bytes: Uint8Array, options: Options}} job */
  inspect: ({ bytes, options }) => inspect(bytes, options),

  /** @param {{bytes: Uint8Array, options: Options}} job */
  decode: ({ bytes, options }) => decode(bytes, options),

  /**
   * The real samples: of a table in its own coordinates, and else in pixels.
   * @param {{bytes: Uint8Array, options: Options}} job
   * @returns {Promise<{x: ArrayLike<number>, y: ArrayLike<number>, z?: ArrayLike<number>}>}
   */
  async points({ bytes, options }) {
    if (!inspect(bytes, options).isTable) return decodeSamples(bytes, options);
    const { axes, columns } = await decodeTable(bytes);
    const [x, y, z] = axes.map((axis) => {
      const { values, scale, offset } = columns[columns.findIndex(({ name }) => name === axis)];
      return Float64Array.from(values, (value) => Number(value) * scale + offset);
    });
    return { x, y, z };
  },
};
