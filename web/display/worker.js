// Answers each job of a pool. A message with `tables` supplies those instead.

import { provideTable } from "../decoder/index.js";
import { JOBS } from "./rendering.js";

addEventListener("message", async ({ data }) => {
  if (data.tables) {
    for (const [name, bytes] of data.tables) provideTable(name, bytes);
    return;
  }
  try {
    const result = await /** @type {any} */ (JOBS)[data.name](data.job);
    postMessage({ result }, { transfer: result.data ? [result.data.buffer] : [] });
  } catch (error) {
    // Cloning an error would lose its name.
    const { name, message } = /** @type {Error} */ (error);
    postMessage({ error: { name, message } });
  }
});
