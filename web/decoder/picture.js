import { readFrameAxes } from "./container/metadata.js";
import { sampleCount } from "./shape.js";
import { fromHalf } from "./values/dtypes.js";

/** @import { Container } from "./container/records.js" */
/** @import { Shape } from "./shape.js" */
/** @import { Elements } from "./values/dtypes.js" */

/**
 * The array's axes, and how far apart its channels lie.
 * @param {Container} container
 */
export function axesOf(container, isOneFrame = false) {
  const { channels, height, width, hasChannelAxis, axesAfterChannels } = container.header;
  const { lengths, later } = readFrameAxes(container);
  const shape = [...(isOneFrame ? [] : lengths), height, width];
  const place = shape.length - Math.min(axesAfterChannels, 2) - (isOneFrame ? 0 : later);
  const channelStride = shape.slice(place).reduce((product, length) => product * length, 1);
  if (hasChannelAxis) shape.splice(place, 0, channels);
  return { shape, channelStride, channelAxis: hasChannelAxis ? place : undefined };
}

/** A decoded array. `data` is in C order; for float16 it has the bits. */
export class Picture {
  /**
   * @param {Container} container
   * @param {boolean} isOneFrame
   * @param {number} [count] Makes it a stack of so many such frames.
   */
  constructor(container, isOneFrame, count) {
    const { dtype, source, marker, frames, channels, height, width } = container.header;
    const { shape, channelStride } = axesOf(container, isOneFrame);
    this.dtype = dtype.name;
    this.shape = count ? [count, ...shape] : shape;
    this.frames = isOneFrame ? (count ?? 1) : frames;
    this.channels = channels;
    this.height = height;
    this.width = width;
    this.channelStride = channelStride;
    this.columnStride = channelStride === 1 ? channels : 1;
    this.data = new dtype.Values(dtype.allocate(sampleCount(this)).buffer);
    this.mask = source === "masked" ? new Uint8Array(this.data.length) : undefined;
    this.nodata = source === "nodata" ? dtype.toValue(marker ?? 0) : undefined;
    /** @type {Set<number | bigint>} The values that mean "no sample", given or found by the encoder. */
    this.markers = new Set(this.nodata === undefined ? [] : [this.nodata]);
  }

  /**
   * @param {number} x
   * @param {number} y
   */
  indexOf(x, y, channel = 0, frame = 0) {
    const pixel = (frame * this.height + y) * this.width + x;
    const inner = pixel % this.channelStride;
    return (pixel - inner) * this.channels + channel * this.channelStride + inner;
  }

  /**
   * @param {number} index
   * @returns {number | bigint}
   */
  valueAt(index) {
    return this.dtype === "float16" ? fromHalf(this.data[index]) : this.data[index];
  }
}

/**
 * Copy a part's samples to their place.
 * @param {Picture} picture
 * @param {Elements} target
 * @param {Elements} samples
 * @param {Shape & {frame: number, top: number, left: number}} part
 */
export function paste(
  picture,
  target,
  samples,
  { frame, top, left, frames, channels, height, width },
) {
  const step = picture.columnStride;
  for (let own = Math.max(-frame, 0); own < Math.min(frames, picture.frames - frame); own++) {
    for (let row = 0; row < channels * height; row++) {
      const from = (own * channels * height + row) * width;
      const to =
        picture.indexOf(left, top + (row % height), Math.floor(row / height), frame + own) >>> 0;
      for (let x = 0; x < width; x++) target[to + step * x] = samples[from + x];
    }
  }
}
