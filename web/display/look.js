// How an array is to be shown: which channels, and from which value to which.

import { TO_RGB } from "./colours.js";

/** @import { Metadata, Properties } from "../decoder/container/metadata.js" */
/** @import { Picture } from "../decoder/picture.js" */
/** @typedef {ReturnType<typeof lookOf>} Look */

/** @type {{[mode: string]: string}} The role of each band, by its first letter. */
const LAYOUTS = {
  1: "c",
  L: "c",
  P: "c",
  I: "c",
  F: "c",
  LA: "ca",
  La: "cp",
  PA: "ca",
  RGB: "ccc",
  RGBX: "cccb",
  RGBA: "ccca",
  RGBa: "cccp",
  CMYK: "cccc",
  YCbCr: "ccc",
  HSV: "ccc",
  LAB: "ccc",
};
/** @type {{[form: string]: string}} */
const WITH_ALPHA = { "uint8 2": "LA", "uint8 4": "RGBA", "uint16 4": "RGBA" };
const ABOUT_COLOUR = ["gamma", "chromaticity", "srgb", "cICP"];
const MOST_SAMPLED = 2 ** 20;

/**
 * @param {Metadata} metadata
 * @param {number} frame
 * @returns {Properties}
 */
export function propertiesOf({ per_frame: byFrame = {}, ...shared }, frame) {
  const own = Object.fromEntries(
    Object.entries(byFrame).map(([key, values]) => [key, values[frame]]),
  );
  // Frames of several modes under a common one are stored as they look.
  const isConverted = shared.mode && byFrame.mode;
  return { ...shared, ...own, ...(isConverted && { mode: shared.mode, transparency: undefined }) };
}

/**
 * What Pillow keeps in an image's `info`, such as its gamma.
 * @param {Properties} properties
 * @returns {{[key: string]: any}}
 */
export function infoOf({ attributes }) {
  return Object(Object(attributes).pillow_info);
}

/**
 * Whether a value that is a little off would show a false colour or label.
 * @param {Metadata} metadata
 */
export function needsExactValues(metadata) {
  const isKeyed = [metadata, metadata.per_frame].some(
    (each) => each?.palette !== undefined || each?.transparency !== undefined,
  );
  return isKeyed || Boolean(metadata.channel_roles?.includes("label"));
}

/**
 * The first letter of each channel's role: as declared, by its mode, or as its form implies.
 * @param {{channels: number, dtype: string}} form
 * @param {Properties} properties
 */
export function rolesOf({ channels, dtype }, { mode, axes = "", channel_roles: declared }) {
  if (declared?.length === channels) return declared.map((role) => role[0]);
  const areSeparate = /c./i.test(axes) && !/s/i.test(axes);
  const implied = WITH_ALPHA[`${dtype} ${channels}`] ?? (channels === 3 ? "RGB" : "");
  const name = mode ?? (areSeparate ? "" : implied);
  const layout = Object.hasOwn(LAYOUTS, name) ? LAYOUTS[name] : "";
  return [...layout.padEnd(channels, "b").slice(0, channels)];
}

/**
 * @param {Picture} picture
 * @param {Properties} properties
 * @param {number} [only] A channel to show by itself.
 */
export function lookOf(picture, properties, only) {
  const { dtype, nodata } = picture;
  const { mode = "", icc_profile: profile } = properties;
  const roles = rolesOf(picture, properties);
  const having = (/** @type {string} */ letters) =>
    only === undefined ? [...roles.keys()].filter((at) => letters.includes(roles[at])) : [];
  const [alpha] = having("ap");
  const shown = [having("c"), having("bl"), [only ?? 0]].find(({ length }) => length) ?? [];
  const isConverted = dtype === "uint8" && Object.hasOwn(TO_RGB, mode);
  const convert = isConverted && shown.length === LAYOUTS[mode].length ? TO_RGB[mode] : undefined;
  const isTagged = Boolean(profile) || ABOUT_COLOUR.some((key) => key in infoOf(properties));
  const isFromPng = Object(Object(properties.attributes).source_file).format === "PNG";
  const isByte = dtype === "uint8" || dtype === "bool";
  return {
    channels: convert ? shown : shown.slice(0, shown.length < 3 ? 1 : 3),
    /** @type {number | undefined} */
    alpha,
    convert,
    isPremultiplied: roles[alpha] === "p",
    /** Whether the values are light from 0 to the dtype's greatest, and no measurements. */
    isLight: isByte || (dtype === "uint16" && (isTagged || isFromPng)),
    /** In a picture of bytes, what the encoder has set aside is usually just black. */
    markers: isByte ? [nodata] : [...picture.markers],
    isBare: only !== undefined,
  };
}

/**
 * A sample as a number, or NaN for a hole.
 * @param {Picture} picture
 * @param {number} index
 * @param {Look["markers"]} markers
 */
export function numberAt(picture, index, markers) {
  const value = picture.valueAt(index);
  return markers.includes(value) || picture.mask?.[index] ? NaN : Number(value);
}

/**
 * The finite values that are shown, in order and over all frames; of a large picture, some.
 * @param {Picture} picture
 * @param {Look} look
 */
export function sortedValues(picture, { channels, markers }, most = MOST_SAMPLED) {
  const pixels = picture.frames * picture.height * picture.width;
  const count = Math.min(pixels, Math.floor(most / channels.length));
  const values = new Float64Array(count * channels.length);
  let found = 0;
  for (let step = 0; step < count; step++) {
    // Within its stretch, each is at a place that falls in with no row or column.
    const pixel = Math.floor(((step + ((step * Math.SQRT2) % 1)) * pixels) / count);
    for (const channel of channels) {
      const value = numberAt(picture, picture.indexOf(pixel, 0, channel), markers);
      if (Number.isFinite(value)) values[found++] = value;
    }
  }
  return values.subarray(0, found).sort();
}

/**
 * The values that are black and white: the dtype's own, or the least and the greatest.
 * @param {Picture} picture
 * @param {Look} look
 */
export function fullRange(picture, look) {
  if (look.isLight) return [0, opaqueIn(picture.dtype)];
  const values = sortedValues(picture, look);
  return [values[0] ?? 0, values.at(-1) ?? 0];
}

/** @param {string} dtype */
export function opaqueIn(dtype) {
  return /^uint(8|16|32)$/.test(dtype) ? 2 ** Number(dtype.slice("uint".length)) - 1 : 1;
}
