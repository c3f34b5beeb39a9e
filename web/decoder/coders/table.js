// The coders that a photograph does without. Each is fetched when a file first needs it, so that a
// page's first picture does not wait for them.

import { loadTable } from "../tables.js";

/** @import { Record } from "../container/records.js" */

const LOADERS = {
  contours: () => import("./contours.js"),
  corrections: () => import("./corrections.js"),
  drawing: () => import("../geometry/drawing.js"),
  fast: () => import("./fast/index.js"),
  grid: () => import("./grid/index.js"),
  interval: () => import("./interval/index.js"),
  likeness: () => import("./likeness.js"),
  mask: () => import("./mask.js"),
  mesh: () => import("./mesh/index.js"),
  motion: () => import("./motion.js"),
  repeats: () => import("./repeats.js"),
  sparse: () => import("./sparse.js"),
  tree: () => import("./tree.js"),
};

/** @typedef {keyof typeof LOADERS} Name */

/** @type {{[kind: string]: Name[]}} */
const NEEDS = {
  "bi-level": ["mask"],
  "contour bi-level": ["contours"],
  "contour holes": ["contours"],
  correction: ["corrections"],
  fast: ["fast"],
  grid: ["grid"],
  holes: ["mask"],
  interval: ["interval"],
  "low bits": ["corrections"],
  mesh: ["mesh", "drawing"],
  motion: ["motion", "likeness"],
  region: ["mask"],
  repeats: ["repeats"],
  sparse: ["sparse"],
  stored: ["corrections"],
  tree: ["tree", "drawing"],
};

/** The flag of a pyramid's frame whose perceptual weights follow, by the interval coder. */
export const WEIGHTED = 2;

/** The modules that `loadCoders` has fetched. */
export const coders = /** @type {{[N in Name]: Awaited<ReturnType<(typeof LOADERS)[N]>>}} */ ({});

/**
 * @param {Record} record
 * @param {number} frames
 * @returns {Name[]}
 */
function needsOf({ kind, payload }, frames) {
  if (kind === "pyramid") return frames > 1 || payload[0] & WEIGHTED ? ["interval"] : [];
  return NEEDS[kind] ?? [];
}

/**
 * @param {Record[]} records
 * @param {number} frames
 */
export async function loadCoders(records, frames) {
  const names = [...new Set(records.flatMap((record) => needsOf(record, frames)))];
  await Promise.all([
    ...names.map(async (name) => Object.assign(coders, { [name]: await LOADERS[name]() })),
    ...names.filter((name) => name === "mesh" || name === "fast").map(loadTable),
  ]);
}
