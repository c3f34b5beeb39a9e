// The script of page.html, which `adit view` fills in. It joins a `source` to the controls:
// `prefixes`, `axes` and `contrast` say what to show, a `scene` shows it, and the `stage` where.

import { fullRange, needsExactValues, sortedValues } from "../display/look.js";
import { Axes } from "./axes.js";
import { Contrast } from "./contrast.js";
import { byId } from "./dom.js";
import { Prefixes } from "./prefixes.js";
import { Scene } from "./scene.js";
import { contents, fromBase64, Source } from "./source.js";
import { Stage } from "./stage.js";
import { metadataText, statusText } from "./text.js";

/** @import { Points } from "./scene.js" */
/** @import { Decoded } from "./source.js" */

/** One open file. */
class View {
  /** @type {Axes | undefined} */
  axes;
  /** @type {Decoded | undefined} */
  decoded;
  /** @type {Points | undefined} */
  points;
  /** @type {Scene | undefined} */
  scene;
  /** @type {Promise<void> | undefined} */
  work;
  /** What the controls asked for when `decoded` was made, and for what the contrast was set. */
  asked = "";
  measured = "";
  problem = "";
  contrast = new Contrast(() => this.paint());

  /**
   * @param {string} name
   * @param {Uint8Array} bytes
   */
  constructor(name, bytes) {
    this.source = new Source(bytes);
    this.prefixes = new Prefixes(bytes.length, () => this.update());
    document.title = byId("name").textContent = name;
    for (const id of ["summary", "metadata", "value", "status", "axes"]) byId(id).replaceChildren();
    for (const id of ["picture", "error", "contrast", "channels", "samples"])
      byId(id).hidden = true;
    byId("dots").checked = false;
    byId("dots").onchange = () => this.update();
    this.work = this.whileBusy(() => this.open());
  }

  close() {
    this.source.close();
    this.axes?.stop();
  }

  /** @param {() => Promise<void>} work */
  async whileBusy(work) {
    document.body.ariaBusy = "true";
    await work();
    this.work = undefined;
    if (!this.source.signal.aborted) document.body.ariaBusy = "false";
  }

  async open() {
    const { source } = this;
    await source.open();
    if (source.signal.aborted) return;
    const { about, previewSize } = source;
    if (!about) return this.show();
    const kind = about.isTable
      ? ["the preview of a table"]
      : about.source === "samples"
        ? ["scattered samples"]
        : [];
    byId("summary").textContent = [about.shape.join(" × "), about.dtype, ...kind].join(" · ");
    byId("metadata").textContent = metadataText(about.metadata);
    this.prefixes.list(about);
    this.axes = new Axes(about, () => this.update());
    [stage.isFitted, stage.cursor] = [true, undefined];
    if (previewSize && !needsExactValues(about.metadata)) this.preview(previewSize);
    await this.catchUp();
  }

  /** @param {number} size */
  async preview(size) {
    const decoded = await this.source.decode(size, 0).catch(() => undefined);
    if (this.asked || this.source.signal.aborted) return;
    this.decoded = decoded;
    this.show();
  }

  update() {
    this.work ??= this.whileBusy(() => this.catchUp());
    return this.work;
  }

  /** What must be decoded for the controls as they are. */
  get wanted() {
    const { about } = this.source;
    const { picture, first = 0 } = this.decoded ?? {};
    const frame = this.axes?.frame ?? 0;
    const isHeld = picture && frame >= first && frame < first + picture.frames;
    const hasPoints =
      about?.source === "samples" || Boolean(about?.isTable && byId("dots").checked);
    const { size } = this.prefixes;
    return { size, frame, hasPoints, key: `${size} ${hasPoints} ${isHeld ? "" : frame}` };
  }

  /** Follow the controls, leaving out the places that they have passed meanwhile. */
  async catchUp() {
    const { source } = this;
    await null; // `update` must have noted this work before it can end.
    if (this.wanted.key === this.asked) this.show();
    while (source.about && this.wanted.key !== this.asked) {
      const { size, frame, hasPoints, key } = this.wanted;
      try {
        const decoded = await source.decode(size, frame);
        const hasEnough = !decoded.about.isTable || size === source.bytes.length;
        this.points = hasPoints && hasEnough ? await source.points(size) : undefined;
        [this.decoded, this.asked, this.problem] = [decoded, `${size} ${hasPoints} `, ""];
      } catch (error) {
        const { name, message } = /** @type {Error} */ (error);
        // A prefix that ends within the header has no picture, and no fault either.
        const isEmpty =
          size < source.bytes.length && ["TruncatedError", "NotAditError"].includes(name);
        [this.decoded, this.asked, this.problem] = [undefined, key, isEmpty ? "" : message];
      }
      if (source.signal.aborted) return;
      this.show();
    }
  }

  show() {
    const { decoded, source } = this;
    const size = decoded?.size ?? this.prefixes.size;
    const frame = this.axes?.frame ?? 0;
    if (decoded && (frame < decoded.first || frame >= decoded.first + decoded.picture.frames))
      return;
    this.scene = undefined;
    try {
      this.scene = decoded && new Scene(decoded, frame, this.axes?.channel, this.points);
    } catch (error) {
      this.problem = /** @type {Error} */ (error).message;
    }
    byId("error").textContent = source.fault || this.problem;
    byId("error").hidden = !byId("error").textContent;
    byId("status").textContent = statusText(size, source.bytes.length, decoded?.about);
    byId("samples").hidden &&= !(this.scene?.points || decoded?.about.isTable);
    this.prefixes.reach(size);
    this.measure();
    this.paint();
  }

  /** Set the contrast once for each channel, so that frames and prefixes can be compared. */
  measure() {
    const { scene, contrast } = this;
    if (!scene) return;
    const { look, decoded, channel } = scene;
    byId("contrast").hidden = look.isLight && decoded.picture.dtype !== "uint16" && !look.isBare;
    byId("colours").hidden = look.channels.length > 1;
    if (byId("contrast").hidden || this.measured === String(channel)) return;
    if (this.measured) contrast.isChosen = false;
    contrast.startFrom(sortedValues(decoded.picture, look));
    const isTelling = this.asked && contrast.range[0] < contrast.range[1];
    this.measured = isTelling ? String(channel) : "";
  }

  paint() {
    const { scene, contrast } = this;
    stage.canvas.hidden = !scene;
    if (scene && byId("contrast").hidden)
      scene.paintOn(stage.canvas, fullRange(scene.decoded.picture, scene.look), undefined);
    else scene?.paintOn(stage.canvas, contrast.range, contrast.colourMap);
    stage.layOut();
  }

  /** Redraw what follows the pointer and the zoom. */
  annotate() {
    const { scene } = this;
    const { place, cursor, left, top, scale, element } = stage;
    const hasDots = byId("dots").checked;
    const text = scene && place && scene.read(place, hasDots && !cursor ? scale : undefined);
    if (byId("value").textContent !== (text ?? "")) byId("value").textContent = text;
    byId("cursor").hidden = !(scene && cursor);
    const [x, y] = (cursor ?? [0, 0]).map((side, axis) => `${[left, top][axis] + side * scale}px`);
    Object.assign(byId("cursor").style, {
      left: x,
      top: y,
      width: `${scale}px`,
      height: `${scale}px`,
    });
    const layout = hasDots
      ? [scene, left, top, scale, element.clientWidth, element.clientHeight]
      : [];
    if (
      layout.length === this.dotted.length &&
      layout.every((each, at) => each === this.dotted[at])
    )
      return;
    this.dotted = layout;
    const [width, height] = [element.clientWidth, element.clientHeight].map(
      (side) => side * devicePixelRatio,
    );
    const context = Object.assign(byId("overlay"), { width, height }).getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    if (hasDots) scene?.drawDots(context, stage);
  }

  /** @type {unknown[]} What the dots were drawn for. */
  dotted = [undefined];
}

const stage = new Stage(() => view.annotate());
let view = new View(contents.name, fromBase64(contents.file));

/** @param {File} [file] */
async function openFile(file) {
  if (!file) return;
  const bytes = new Uint8Array(await file.arrayBuffer());
  view.close();
  view = new View(file.name, bytes);
  byId("chooser").value = ""; // Or picking the same file again would be no change.
}

byId("open").onclick = () => byId("chooser").click();
byId("chooser").onchange = () => openFile(byId("chooser").files[0]);
for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
  addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dropping", type === "dragover");
    if (type === "drop") openFile(event.dataTransfer?.files[0]);
  });
}
