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
  mask: () => import("./mask.js"),
  mesh: () => import("./mesh/index.js"),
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
  "low bits": ["corrections"],
  mesh: ["mesh", "drawing"],
  region: ["mask"],
  repeats: ["repeats"],
  sparse: ["sparse"],
  stored: ["corrections"],
  tree: ["tree", "drawing"],
};

/** The modules that `loadCoders` has fetched. */
export const coders = /** @type {{[N in Name]: Awaited<ReturnType<(typeof LOADERS)[N]>>}} */ ({});

/** @param {Record[]} records */
export async function loadCoders(records) {
  const names = [...new Set(records.flatMap(({ kind }) => NEEDS[kind] ?? []))];
  await Promise.all([
    ...names.map(async (name) => Object.assign(coders, { [name]: await LOADERS[name]() })),
    ...names.filter((name) => name === "mesh" || name === "fast").map(loadTable),
  ]);
}
