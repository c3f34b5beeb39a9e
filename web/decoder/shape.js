/**
 * A part's samples lie in one flat array: by frame, channel, row and column.
 * @typedef {{frames: number, channels: number, height: number, width: number}} Shape
 */

/** @param {Shape} shape */
export function sampleCount({ frames, channels, height, width }) {
  return frames * channels * height * width;
}

/**
 * @template {Int32Array | Uint8Array} T
 * @param {T} samples
 * @param {Shape} shape
 * @param {number} frame
 * @param {number} channel
 */
export function planeOf(samples, { channels, height, width }, frame, channel) {
  const start = (frame * channels + channel) * height * width;
  return /** @type {T} */ (samples.subarray(start, start + height * width));
}
