// Painted frames as an uncompressed PNG or APNG, so that the browser sees to colours and timing.

import { crc32 } from "../decoder/container/checksum.js";
import { join } from "../decoder/container/fields.js";
import { infoOf } from "./look.js";

/** @import { Properties } from "../decoder/container/metadata.js" */
/** @import { Pixels } from "./painting.js" */
/** @typedef {{width: number, height: number, depth: number, isGrey: boolean}} Form */

const SIGNATURE = [0x89, 0x50, 0x4e, 0x47, 0x0d, 0x0a, 0x1a, 0x0a];
const [GREY_AND_ALPHA, RGBA] = [4, 6];
const LONGEST_BLOCK = 65535;
const [ADLER_MODULUS, ADLER_RUN] = [65521, 2048];
/** PNG has gamma and chromaticities in these parts of 1. */
const PARTS = 100_000;

/** @param {number[]} numbers */
function words(...numbers) {
  return numbers.flatMap((number) =>
    [24, 16, 8, 0].map((shift) => (Math.round(number) >>> shift) & 255),
  );
}

/**
 * @param {string} name
 * @param {(Uint8Array | number[])[]} pieces
 */
function chunk(name, ...pieces) {
  const body = [
    new TextEncoder().encode(name),
    ...pieces.map((piece) => (Array.isArray(piece) ? Uint8Array.from(piece) : piece)),
  ];
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  const checksum = body.reduce((before, piece) => crc32(piece, before), 0);
  return new Blob(
    /** @type {BlobPart[]} */ ([
      join([Uint8Array.from(words(length)), ...body, Uint8Array.from(words(checksum))]),
    ]),
  );
}

/**
 * The pieces of a zlib stream of stored blocks. Compressing would take longer than decoding did.
 * @param {Uint8Array} bytes
 */
function stored(bytes) {
  /** @type {(Uint8Array | number[])[]} */
  const pieces = [[0x78, 0x01]];
  for (let start = 0; start < bytes.length; start += LONGEST_BLOCK) {
    const block = bytes.subarray(start, start + LONGEST_BLOCK);
    const [low, high] = [block.length & 255, block.length >> 8];
    pieces.push([+(start + block.length === bytes.length), low, high, ~low, ~high], block);
  }
  let [sum, sums] = [1, 0];
  for (let start = 0; start < bytes.length; start += ADLER_RUN) {
    for (let i = start, end = Math.min(start + ADLER_RUN, bytes.length); i < end; i++) {
      sum += bytes[i];
      sums += sum;
    }
    [sum, sums] = [sum % ADLER_MODULUS, sums % ADLER_MODULUS];
  }
  return [...pieces, words(sums * 2 ** 16 + sum)];
}

/**
 * @param {Pixels} pixels
 * @param {Form} form
 */
function scanlines(pixels, { width, height, depth, isGrey }) {
  const channels = isGrey ? [0, 3] : [0, 1, 2, 3];
  const rowBytes = 1 + (width * channels.length * depth) / 8;
  const bytes = new Uint8Array(rowBytes * height);
  for (let y = 0; y < height; y++) {
    const row = pixels.subarray(4 * width * y, 4 * width * (y + 1));
    let at = y * rowBytes + 1;
    if (depth === 8 && !isGrey) bytes.set(row, at);
    else
      for (let x = 0; x < row.length; x += 4)
        for (const channel of channels) {
          if (depth > 8) bytes[at++] = row[x + channel] >> 8;
          bytes[at++] = row[x + channel];
        }
  }
  return bytes;
}

/**
 * The colour space of an ICC profile: "RGB ", "GRAY", "CMYK" and so on.
 * @param {Properties} properties
 */
export function spaceOf({ icc_profile: profile }) {
  return String.fromCharCode(...(profile?.subarray(16, 20) ?? []));
}

/**
 * @param {Properties} properties
 * @param {boolean} isGrey
 */
function colourChunks(properties, isGrey) {
  const { gamma, chromaticity, srgb, cICP } = infoOf(properties);
  const profile = spaceOf(properties) === (isGrey ? "GRAY" : "RGB ") && properties.icc_profile;
  return [
    cICP instanceof Uint8Array && chunk("cICP", cICP),
    profile &&
      chunk(
        "iCCP",
        [..."ICC\0\0"].map((letter) => letter.charCodeAt(0)),
        ...stored(profile),
      ),
    !profile && typeof srgb === "number" && chunk("sRGB", [srgb]),
    typeof gamma === "number" && chunk("gAMA", words(gamma * PARTS)),
    Array.isArray(chromaticity) &&
      chunk("cHRM", words(...chromaticity.slice(0, 8).map((each) => Number(each) * PARTS))),
  ].flatMap((each) => each || []);
}

/**
 * All that precedes the first frame.
 * @param {Form} form
 * @param {Properties} properties
 * @param {number} frames More than one make an animation.
 */
export function opening({ width, height, depth, isGrey }, properties, frames) {
  return new Blob([
    Uint8Array.from(SIGNATURE),
    chunk("IHDR", words(width, height), [depth, isGrey ? GREY_AND_ALPHA : RGBA, 0, 0, 0]),
    ...colourChunks(properties, isGrey),
    ...(frames > 1 ? [chunk("acTL", words(frames, properties.loop ?? 1))] : []),
  ]);
}

/**
 * @param {Pixels} pixels
 * @param {Form} form
 * @param {{number: number, duration?: number}} [place] In an animation.
 */
export function frameChunks(pixels, form, place) {
  const data = stored(scanlines(pixels, form));
  if (!place) return [chunk("IDAT", ...data)];
  const { number, duration = 0 } = place;
  const perSecond = duration < 2 ** 16 ? 1000 : 1;
  const delay =
    Math.min(Math.round((duration * perSecond) / 1000), 2 ** 16 - 1) * 2 ** 16 + perSecond;
  const control = words(Math.max(2 * number - 1, 0), form.width, form.height, 0, 0, delay);
  return [
    chunk("fcTL", control, [0, 0]),
    number ? chunk("fdAT", words(2 * number), ...data) : chunk("IDAT", ...data),
  ];
}

export const END = chunk("IEND");
