// The coders that are fetched when a file first needs them, so that a page's first picture waits
// for no others.

import { readPreview } from "../previews.js";
import { loadTable } from "../tables.js";

/** @import { Record } from "../container/records.js" */

const LOADERS = {
  contours: () => import("./contours.js"),
  corrections: () => import("./corrections.js"),
  deltas: () => import("./deltas.js"),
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
  vector: () => import("./pyramid/vector/index.js"),
};

/** @typedef {keyof typeof LOADERS} Name */

/** @type {{[kind: string]: Name[]}} */
const NEEDS = {
  "bi-level": ["mask"],
  "contour bi-level": ["contours"],
  "contour holes": ["contours"],
  correction: ["corrections"],
  deltas: ["deltas"],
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
/** And of one whose bit planes the vector coder has. */
export const VECTOR = 4;

/** The modules that `loadCoders` has fetched. */
export const coders = /** @type {{[N in Name]: Awaited<ReturnType<(typeof LOADERS)[N]>>}} */ ({});

/**
 * @param {Record} record
 * @param {number} frames
 * @returns {Name[]}
 */
function needsOf(record, frames) {
  const { kind, payload } = record;
  if (kind === "preview") return readPreview(record).records.flatMap((own) => needsOf(own, frames));
  if (kind === "extended pyramid" && payload[0] & VECTOR) return ["vector"];
  if (kind.endsWith("pyramid")) return frames > 1 || payload[0] & WEIGHTED ? ["interval"] : [];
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
    ...names
      .filter((name) => name === "mesh" || name === "fast" || name === "vector")
      .map(loadTable),
  ]);
}
