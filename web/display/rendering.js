import { decode, inspect } from "../decoder/index.js";
import { displayRange, paint, propertiesOf } from "./painting.js";

/** @import { Options } from "../decoder/index.js" */
/**
 * A job that `plays` gets all frames of an animation. One that `inspects` gets those of any stack,
 * and the array too. Of a long stack, either gets only the frame in its options.
 * @typedef {{bytes: Uint8Array, options: Options, plays?: boolean, inspects?: boolean}} Job
 */
/** @typedef {Awaited<ReturnType<typeof render>>} Rendering */

const MOST_PIXELS_OF_ALL_FRAMES = 2 ** 26;
const LEAST_COST_OF_A_FRAME = 2 ** 12;

/**
 * Decode and paint. `frames` starts at frame number `first`.
 * @param {Job} job
 */
export async function render({ bytes, options, plays, inspects }) {
  const about = inspect(bytes, options);
  const cost = about.frames * Math.max(about.height * about.width, LEAST_COST_OF_A_FRAME);
  const isAnimation = (about.metadata.per_frame?.duration ?? about.metadata.duration) !== undefined;
  const isAll =
    (inspects || (plays && isAnimation)) &&
    cost <= Math.min(MOST_PIXELS_OF_ALL_FRAMES, options.maxPixels ?? Infinity);
  const first = isAll ? 0 : Math.min(options.frame ?? 0, about.frames - 1);
  const picture = await decode(bytes, { ...options, frame: isAll ? undefined : first });
  const range = displayRange(picture, propertiesOf(about.metadata, first));
  const frames = Array.from({ length: picture.frames }, (_, frame) =>
    paint(picture, frame, propertiesOf(about.metadata, first + frame), range),
  );
  return { about, first, frames, range, picture: inspects ? picture : undefined };
}
