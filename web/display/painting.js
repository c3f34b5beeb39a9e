// From an array to pixels for a screen.

import { paletteColours } from "./colours.js";
import { numberAt, opaqueIn } from "./look.js";
import { orient, orientationOf, UPRIGHT } from "./orientation.js";

/** @import { Properties } from "../decoder/container/metadata.js" */
/** @import { Picture } from "../decoder/picture.js" */
/** @import { Look } from "./look.js" */
/** @typedef {Uint8ClampedArray | Uint16Array} Pixels */
/** @typedef {{properties: Properties, look: Look, range: number[], colourMap?: Uint8Array}} Style */

/** Browsers show no longer side. */
const LONGEST_SIDE = 32767;

/**
 * The size at which a picture is shown.
 * @param {{width: number, height: number}} stored
 * @param {Properties} properties
 */
export function shownSize(stored, { exif }) {
  const { width, height } = orient(stored, orientationOf(exif));
  if (Math.max(width, height) <= LONGEST_SIDE) return { width, height };
  throw new RangeError(
    `the picture is ${width} by ${height}, and browsers show no side over ${LONGEST_SIDE}`,
  );
}

/**
 * Fill `pixels`, which are zeros, with the RGBA of a frame.
 * @param {Picture} picture
 * @param {number} frame
 * @param {Style} style
 * @param {Pixels} pixels
 */
export function paint(picture, frame, style, pixels) {
  const orientation = orientationOf(style.properties.exif);
  const { width, height, columnOf, rowOf } = orient(picture, orientation);
  const painter = new Painter(picture, style, pixels);
  for (let y = 0; y < height; y++) {
    const [start, first] = [4 * y * width, picture.indexOf(0, y, 0, frame)];
    if (orientation !== UPRIGHT)
      for (let x = 0; x < width; x++)
        painter.paint(picture.indexOf(columnOf(x, y), rowOf(x, y), 0, frame), start + 4 * x);
    else if (painter.isPlain) painter.copyRow(first, start);
    else
      for (let x = 0; x < width; x++)
        painter.paint(first + x * picture.columnStride, start + 4 * x);
  }
}

class Painter {
  /**
   * @param {Picture} picture
   * @param {Style} style
   * @param {Pixels} pixels
   */
  constructor(picture, { properties, look, range: [least, most], colourMap }, pixels) {
    const { mode, palette, transparency } = look.isBare
      ? /** @type {Properties} */ ({})
      : properties;
    this.picture = picture;
    this.look = look;
    this.pixels = pixels;
    this.colourMap = colourMap;
    this.values = new Float64Array(look.channels.length);
    // In halves, since the range of float64 may itself be too large for one.
    this.least = least / 2;
    this.span = most / 2 - least / 2;
    this.opaque = opaqueIn(picture.dtype);
    this.white = 256 ** pixels.BYTES_PER_ELEMENT - 1;
    this.palette = mode === "P" || mode === "PA" ? paletteColours(palette) : undefined;
    this.alphas = transparency instanceof Uint8Array ? transparency : undefined;
    const key = typeof transparency === "number" ? [transparency] : transparency;
    this.key =
      Array.isArray(key) && key.length === this.values.length
        ? key.map((value) => (picture.dtype === "bool" ? Math.sign(value) : value))
        : undefined;
    const isMapped = look.convert || this.palette || this.key || picture.mask || colourMap;
    const isOpaque = look.alpha === undefined && picture.nodata === undefined;
    /** Whether the bytes are opaque colours as they are, as in a photograph. */
    this.isPlain = picture.dtype === "uint8" && isOpaque && !isMapped && !least && most === 255;
  }

  /**
   * @param {number} index Of the first pixel's channel 0.
   * @param {number} at
   */
  copyRow(index, at) {
    const { pixels, picture, look } = this;
    const { data, width, channelStride, columnStride } = picture;
    const [red, green = red, blue = red] = look.channels.map((own) => own * channelStride);
    for (let x = 0; x < width; x++, index += columnStride, at += 4) {
      pixels[at] = data[index + red];
      pixels[at + 1] = data[index + green];
      pixels[at + 2] = data[index + blue];
      pixels[at + 3] = 255;
    }
  }

  /**
   * @param {number} index Of the pixel's channel 0.
   * @param {number} at
   */
  paint(index, at) {
    const { picture, pixels, values, key, white, colourMap } = this;
    const { channels, alpha, convert, isPremultiplied, markers } = this.look;
    let holes = 0;
    for (let i = 0; i < channels.length; i++) {
      values[i] = numberAt(picture, index + channels[i] * picture.channelStride, markers);
      holes += +Number.isNaN(values[i]);
    }
    if (holes === channels.length || key?.every((value, i) => value === values[i])) return;
    const opacity =
      alpha === undefined
        ? 1
        : Number(picture.valueAt(index + alpha * picture.channelStride)) / this.opaque;
    pixels[at + 3] = Math.round(white * opacity);
    if (this.palette) {
      pixels.set(this.palette[values[0] & 255], at);
      pixels[at + 3] = opacity * (this.alphas?.[values[0]] ?? pixels[at + 3]);
    } else if (convert) pixels.set(convert(values), at);
    else {
      for (let i = 0; i < 3; i++) {
        const value = values[channels.length > 1 ? i : 0];
        const level =
          (this.span ? (value / 2 - this.least) / this.span : 0.5) /
          (isPremultiplied ? opacity : 1);
        const shade = Math.round(white * Math.min(Math.max(level, 0), 1));
        pixels[at + i] = colourMap ? colourMap[3 * shade + i] : shade;
      }
    }
  }
}
