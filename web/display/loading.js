// One element's way from a download to ever better PNG files.

import { Pool } from "./pool.js";

/** @import { Download } from "./download.js" */
/**
 * @typedef {object} Request
 * @property {number} maxBytes
 * @property {number | undefined} frame
 * @property {number | undefined} maxPixels
 * @property {AbortSignal} signal
 * @property {(size: {width: number, height: number}) => void} reserve
 * @property {(png: Blob, loaded: number) => Promise<void>} show
 */

const pool = new Pool(
  () => new Worker(new URL("./worker.js", import.meta.url), { type: "module" }),
);

/**
 * Show ever longer prefixes, and then the final picture; or what precedes a fault, and throw that.
 * @param {Download} download
 * @param {Request} request
 */
export async function load(download, request) {
  download.want(request.maxBytes);
  pool.warm();
  try {
    await follow(download, request);
    if (download.error) throw download.error;
    const { length } = download.bytes;
    await draw(download, length === request.maxBytes ? { maxBytes: length } : {}, request, true);
  } catch (error) {
    if (request.signal.aborted) throw error;
    download.stop();
    await draw(download, { partial: true }, request).catch(() => {});
    throw error;
  }
}

/**
 * @param {Download} download
 * @param {Request} request
 */
async function follow(download, request) {
  for (let drawn = 0; ; ) {
    await download.beyond(drawn);
    request.signal.throwIfAborted();
    if (download.isDone) return;
    drawn = download.size;
    const start = performance.now();
    try {
      if (!(await draw(download, { maxBytes: drawn }, request))) continue;
    } catch (error) {
      if (/** @type {Error} */ (error).name !== "TruncatedError") throw error;
    }
    // Each prefix is decoded anew, so rest as long as that took.
    const rest = new Promise((resolve) => setTimeout(resolve, performance.now() - start));
    await Promise.race([download.beyond(Infinity), rest]);
  }
}

/**
 * Returns whether there was anything to show.
 * @param {Download} download
 * @param {{maxBytes?: number, partial?: boolean}} extent
 * @param {Request} request
 */
async function draw(
  { bytes, header },
  extent,
  { frame, maxPixels, signal, reserve, show },
  isFinal = false,
) {
  const options = { ...extent, maxPixels };
  const plan = await pool.run("plan", { bytes, options }, signal);
  if (plan.size) reserve(plan.size);
  if (plan.lack && isFinal) throw new Error(`max-bytes is too small: ${plan.lack}`);
  if (plan.lack || !header) return false;
  const played =
    frame === undefined && !matchMedia("(prefers-reduced-motion)").matches
      ? plan.played
      : undefined;
  const cost =
    header.channels * header.height * header.width * Math.min(plan.groupLength, plan.frames);
  /** @type {(first: number, end: number, range?: number[]) => Promise<{blob: Blob, range: number[]}>} */
  const stretch = (first, end, range) =>
    pool.run(
      "png",
      { bytes, options: { ...options, frame: first, count: end - first }, range, played },
      signal,
      cost,
    );
  if (!(played && isFinal)) {
    const still = Math.min(frame ?? played?.first ?? 0, plan.frames - 1);
    const { blob } = await pool.run(
      "png",
      { bytes, options: { ...options, frame: still } },
      signal,
      cost,
    );
    await show(blob, bytes.length);
    return true;
  }
  // The groups of frames share the range of the first, and then the workers.
  const ends = Array.from({ length: Math.ceil(played.end / plan.groupLength) }, (_, group) =>
    Math.min((group + 1) * plan.groupLength, played.end),
  ).filter((end) => end > played.first);
  const { blob, range } = await stretch(played.first, ends[0]);
  const others = await Promise.all(
    ends.slice(1).map((end, before) => stretch(ends[before], end, range)),
  );
  await show(
    new Blob([blob, ...others.map((each) => each.blob)], { type: blob.type }),
    bytes.length,
  );
  return true;
}
