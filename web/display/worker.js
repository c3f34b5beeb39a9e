// Answers each job of a pool. A message with `tables` supplies those instead.

import { provideTable } from "../decoder/index.js";
import { render } from "./rendering.js";

addEventListener("message", async ({ data }) => {
  if (data.tables) {
    for (const [name, bytes] of data.tables) provideTable(name, bytes);
    return;
  }
  try {
    const rendering = await render(data);
    postMessage({ rendering }, { transfer: rendering.frames.map(({ pixels }) => pixels.buffer) });
  } catch (error) {
    // Cloning an error would lose its name.
    const { name, message } = /** @type {Error} */ (error);
    postMessage({ error: { name, message } });
  }
});
