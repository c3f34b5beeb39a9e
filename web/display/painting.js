// From an array and its metadata to pixels for a screen.

import { paletteColours, TO_RGB } from "./colours.js";
import { orient, orientationOf, UPRIGHT } from "./orientation.js";

/** @import { Metadata, Properties } from "../decoder/container/metadata.js" */
/** @import { Picture } from "../decoder/picture.js" */

/** @type {{[mode: string]: number}} */
const BANDS = {
  1: 1,
  L: 1,
  P: 1,
  I: 1,
  F: 1,
  LA: 2,
  La: 2,
  PA: 2,
  RGB: 3,
  RGBX: 3,
  RGBA: 4,
  RGBa: 4,
  CMYK: 4,
  YCbCr: 3,
  HSV: 3,
  LAB: 3,
};
/** @type {{[dtype: string]: number}} */
const OPAQUE = { uint8: 255, uint16: 65535, uint32: 2 ** 32 - 1 };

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
 * Which channels are shown as grey or colour, and which is alpha.
 * @param {Picture} picture
 * @param {Properties} properties
 */
function chooseChannels({ channels, dtype }, { mode = "", channel_roles: roles }) {
  const count = Math.min(BANDS[mode] ?? channels, channels);
  const convert =
    dtype === "uint8" && count === BANDS[mode] && Object.hasOwn(TO_RGB, mode)
      ? TO_RGB[mode]
      : undefined;
  const impliesAlpha =
    !convert && (count === 2 || count === 4) && ["uint8", "uint16"].includes(dtype);
  const alpha = roles
    ? roles.slice(0, count).findIndex((role) => role.endsWith("alpha"))
    : impliesAlpha
      ? count - 1
      : -1;
  const others = [...Array(count).keys()].filter((channel) => channel !== alpha);
  const coloured = others.filter((channel) => roles?.[channel] === "colour");
  const shown = coloured.length ? coloured : others.length ? others : [0];
  const colours = convert ? [...Array(count).keys()] : shown.slice(0, shown.length < 3 ? 1 : 3);
  const isPremultiplied =
    roles?.[alpha] === "premultiplied_alpha" || mode === "La" || mode === "RGBa";
  return { colours, alpha, convert, isPremultiplied };
}

/**
 * A sample as a number, or NaN for a hole.
 * @param {Picture} picture
 * @param {number} index
 */
export function numberAt(picture, index) {
  const value = picture.valueAt(index);
  return value === picture.nodata || picture.mask?.[index] ? NaN : Number(value);
}

/**
 * The values that are shown as black and white, over all frames.
 * @param {Picture} picture
 * @param {Properties} properties
 */
export function displayRange(picture, properties) {
  if (picture.dtype === "uint8" || picture.dtype === "bool") return [0, OPAQUE[picture.dtype] ?? 1];
  let [least, most] = [Infinity, -Infinity];
  for (const channel of chooseChannels(picture, properties).colours) {
    for (let pixel = 0; pixel < picture.frames * picture.height * picture.width; pixel++) {
      const value = numberAt(picture, picture.indexOf(pixel, 0, channel));
      if (!Number.isFinite(value)) continue;
      least = Math.min(least, value);
      most = Math.max(most, value);
    }
  }
  return least <= most ? [least, most] : [0, 0];
}

/**
 * @param {Picture} picture
 * @param {number} frame
 * @param {Properties} properties
 * @param {number[]} range
 */
export function paint(picture, frame, properties, range) {
  const orientation = orientationOf(properties.exif);
  const { width, height, columnOf, rowOf } = orient(picture, orientation);
  const painter = new Painter(picture, properties, range);
  const pixels = new Uint8ClampedArray(4 * width * height);
  const isCopy = painter.isPlain && orientation === UPRIGHT;
  for (let y = 0; y < height; y++) {
    const start = 4 * y * width;
    if (isCopy) painter.copyRow(picture.indexOf(0, y, 0, frame), pixels, start);
    else
      for (let x = 0, at = start; x < width; x++, at += 4)
        painter.paint(picture.indexOf(columnOf(x, y), rowOf(x, y), 0, frame), pixels, at);
  }
  return { width, height, pixels, orientation, duration: properties.duration };
}

class Painter {
  /**
   * @param {Picture} picture
   * @param {Properties} properties
   * @param {number[]} range
   */
  constructor(picture, properties, [least, most]) {
    const { mode, palette, transparency } = properties;
    this.picture = picture;
    this.channels = chooseChannels(picture, properties);
    this.values = new Float64Array(this.channels.colours.length);
    // In halves, since the range of float64 may itself be too large for one.
    this.least = least / 2;
    this.span = most / 2 - least / 2;
    this.opaque = OPAQUE[picture.dtype] ?? 1;
    this.palette = mode === "P" || mode === "PA" ? paletteColours(palette) : undefined;
    this.alphas = transparency instanceof Uint8Array ? transparency : undefined;
    const key = typeof transparency === "number" ? [transparency] : transparency;
    this.key =
      Array.isArray(key) && key.length === this.values.length
        ? key.map((value) => (picture.dtype === "bool" ? Math.sign(value) : value))
        : undefined;
    const { alpha, convert } = this.channels;
    const isMapped = convert || this.palette || this.key || picture.mask;
    /** Whether the bytes are opaque colours as they are, as in a photograph. */
    this.isPlain =
      picture.dtype === "uint8" && alpha < 0 && !isMapped && picture.nodata === undefined;
  }

  /**
   * @param {number} index Of the first pixel's channel 0.
   * @param {Uint8ClampedArray} pixels
   * @param {number} at
   */
  copyRow(index, pixels, at) {
    const { data, width, channelStride, columnStride } = this.picture;
    const [red, green = red, blue = red] = this.channels.colours.map((own) => own * channelStride);
    for (let x = 0; x < width; x++, index += columnStride, at += 4) {
      pixels[at] = data[index + red];
      pixels[at + 1] = data[index + green];
      pixels[at + 2] = data[index + blue];
      pixels[at + 3] = 255;
    }
  }

  /**
   * @param {number} index Of the pixel's channel 0.
   * @param {Uint8ClampedArray} pixels
   * @param {number} at
   */
  paint(index, pixels, at) {
    const { picture, values, key } = this;
    const { colours, alpha, convert, isPremultiplied } = this.channels;
    let holes = 0;
    for (let i = 0; i < colours.length; i++) {
      values[i] = numberAt(picture, index + colours[i] * picture.channelStride);
      holes += +Number.isNaN(values[i]);
    }
    if (holes === colours.length || key?.every((value, i) => value === values[i])) return;
    const opacity =
      alpha < 0 ? 1 : Number(picture.valueAt(index + alpha * picture.channelStride)) / this.opaque;
    pixels[at + 3] = 255 * opacity;
    if (this.palette) {
      pixels.set(this.palette[values[0] & 255], at);
      pixels[at + 3] = opacity * (this.alphas?.[values[0]] ?? pixels[at + 3]);
    } else if (convert) pixels.set(convert(values), at);
    else {
      for (let i = 0; i < 3; i++) {
        const level = this.span
          ? (values[colours.length > 1 ? i : 0] / 2 - this.least) / this.span
          : 0.5;
        pixels[at + i] = 255 * (isPremultiplied ? level / opacity : level);
      }
    }
  }
}
