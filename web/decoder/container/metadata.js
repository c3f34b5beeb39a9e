import { listOf } from "../arithmetic.js";
import { check, TooNewError, untilEnd } from "../errors.js";
import { decodeText, readAttributes } from "./attributes.js";
import { Reader } from "./fields.js";
import { MAX_CHANNELS } from "./header.js";

/** @import { Container } from "./records.js" */
/**
 * @typedef {{[Key in keyof typeof PROPERTIES]?: ReturnType<(typeof PROPERTIES)[Key]>}} Properties
 */
/** @typedef {Properties & {per_frame?: {[Key in keyof Properties]: Properties[Key][]}}} Metadata */

const PER_FRAME_TAG = 64;
const PER_FRAME_PROPERTIES = 8;
const FOLDING_TAG = 128;
const MAX_AXES = 32;
const [TOLERANCE_TAG, LABELS_TAG] = [16, 17];
const MAX_COLOURS = 256;
const ROLES = ["colour", "alpha", "premultiplied_alpha", "band"];

class ValueReader extends Reader {
  /**
   * Only the shortest form is allowed.
   * @param {bigint} [most]
   */
  bigVarint(most) {
    const start = this.position;
    const value = super.bigVarint(most);
    check(this.position === start + 1 || this.bytes[this.position - 1], "varint");
    return value;
  }

  count() {
    return this.varint(2 ** 32 - 1);
  }

  /** As text, which keeps it exact. */
  decimal() {
    const mantissa = this.signedVarint(10n ** 19n - 1n);
    const exponent = Number(this.signedVarint(280n));
    check(mantissa ? mantissa % 10n : !exponent, "decimal");
    if (exponent >= 0) return mantissa + "0".repeat(exponent);
    const digits = `${mantissa}`.replace("-", "").padStart(1 - exponent, "0");
    return `${mantissa < 0 ? "-" : ""}${digits.slice(0, exponent)}.${digits.slice(exponent)}`;
  }

  amount() {
    const amount = Number(this.decimal());
    check(amount >= 0, "amount");
    return amount;
  }

  /** @param {RegExp} pattern */
  text(pattern) {
    const text = decodeText(this.takeUpTo());
    check(pattern.test(text), "text in the metadata");
    return text;
  }

  rest(most = Infinity) {
    return new Uint8Array(this.takeUpTo(most));
  }
}

/**
 * In the order of their tags.
 * @satisfies {{[key: string]: (reader: ValueReader) => unknown}}
 */
const PROPERTIES = {
  mode: (reader) => reader.text(/^[ -~]{1,16}$/),
  /** @returns {[string, Uint8Array]} */
  palette(reader) {
    const bands = ["RGB", "RGBA", "CMYK"][reader.byte()];
    check(bands && reader.left % bands.length === 0, "palette");
    return [bands, reader.rest(MAX_COLOURS * bands.length)];
  },
  transparency(reader) {
    const form = reader.varint(2);
    if (form === 2) return reader.rest(MAX_COLOURS);
    return form ? listOf(3, () => reader.count()) : reader.count();
  },
  icc_profile: (reader) => reader.rest(),
  exif: (reader) => reader.rest(),
  xmp: (reader) => reader.rest(),
  dpi: (reader) => [reader.amount(), reader.amount()],
  duration: (reader) => reader.amount(),
  loop: (reader) => reader.count(),
  origin: (reader) => [reader.decimal(), reader.decimal()],
  scale(reader) {
    const scale = [reader.decimal(), reader.decimal()];
    check(!scale.includes("0"), "scale");
    return scale;
  },
  channel_names(reader) {
    const names = decodeText(reader.takeUpTo()).split("\0", MAX_CHANNELS + 1);
    check(names.length <= MAX_CHANNELS, "channel names");
    return names;
  },
  attributes: readAttributes,
  axes: (reader) => reader.text(/^[A-Za-z]{2,32}$/),
  channel_roles(reader) {
    const roles = Array.from(reader.rest(MAX_CHANNELS), (role) => ROLES[role]);
    check(roles.length && roles.every(Boolean), "channel roles");
    return roles;
  },
};

/**
 * @template T
 * @param {Uint8Array} payload
 * @param {(reader: ValueReader) => T} read
 */
function readValue(payload, read) {
  const reader = new ValueReader(payload);
  const value = untilEnd(true, () => read(reader));
  check(!reader.left, "value in the metadata");
  return /** @type {T} */ (value);
}

/**
 * The payloads by tag.
 * @param {Container} container
 */
function splitMetadata({ metadata }) {
  /** @type {Uint8Array[]} */
  const chunks = [];
  if (!metadata?.complete) return chunks;
  const reader = new Reader(metadata.payload);
  untilEnd(true, () => {
    while (reader.left) {
      const tag = reader.byte();
      check(tag >= chunks.length, "order of the metadata");
      if (tag > FOLDING_TAG) throw new TooNewError(`metadata tag ${tag} needs a later decoder`);
      chunks[tag] = reader.take(reader.varint());
    }
  });
  return chunks;
}

/**
 * @param {Container} container
 * @returns {Metadata}
 */
export function readMetadata(container) {
  const chunks = splitMetadata(container);
  /** @type {{[key: string]: any}} */
  const metadata = {};
  for (const [tag, [key, read]] of Object.entries(PROPERTIES).entries()) {
    if (chunks[tag]) metadata[key] = readValue(chunks[tag], (reader) => read(reader));
    if (tag < PER_FRAME_PROPERTIES && chunks[PER_FRAME_TAG + tag]) {
      const values = readValue(chunks[PER_FRAME_TAG + tag], (reader) => readChoices(reader, read));
      metadata.per_frame = {
        ...metadata.per_frame,
        [key]: values.slice(0, container.header.frames),
      };
    }
  }
  const labels = chunks[LABELS_TAG];
  if (labels && metadata.channel_roles) {
    check(
      labels.length === metadata.channel_roles.length && labels.every((flag) => flag < 2),
      "labels",
    );
    for (const [channel, flag] of labels.entries())
      if (flag) metadata.channel_roles[channel] = "label";
  }
  return metadata;
}

/**
 * The bounds that depend on the value, if the file keeps any.
 * @param {Container} container
 */
export function readTolerance(container) {
  const chunk = splitMetadata(container)[TOLERANCE_TAG];
  if (!chunk) return undefined;
  check(chunk.length === 16 || chunk.length === 40, "tolerance");
  const numbers = readValue(chunk, (reader) => listOf(chunk.length / 8, () => reader.double()));
  const [maxError, bound, gain = 0, offset, readNoise = 0] = numbers;
  check(
    numbers.every(Number.isFinite) && Math.min(maxError, bound, gain, readNoise) >= 0,
    "tolerance",
  );
  if (offset === undefined) return { maxError, maxRelativeError: bound };
  return { maxError, maxNoiseError: bound, noise: { gain, offset, readNoise } };
}

/**
 * @param {Reader} reader
 * @param {(reader: ValueReader) => unknown} read
 */
function readChoices(reader, read) {
  const values = listOf(reader.varint(65535), () => readValue(reader.take(reader.varint()), read));
  const size = values.length > 255 ? 2 : 1;
  return listOf(reader.left / size, () => {
    const choice = Number(reader.unsigned(size));
    check(choice <= values.length, "value in the metadata");
    return values[choice - 1];
  });
}

/**
 * The lengths of the axes of frames, and how many of them follow the channel axis.
 * @param {Container} container
 */
export function readFrameAxes(container) {
  const { frames, isStack, hasChannelAxis, axesAfterChannels } = container.header;
  const chunk = splitMetadata(container)[FOLDING_TAG];
  if (!chunk) return { lengths: isStack ? [frames] : [], later: +(axesAfterChannels === 3) };
  check(isStack && axesAfterChannels < 3, "axes of frames");
  return readValue(chunk, (reader) => {
    const count = reader.varint(MAX_AXES - 2 - +hasChannelAxis, 2);
    const later = reader.varint(axesAfterChannels === 2 ? count : 0);
    const lengths = listOf(count, () => reader.varint(frames, 1));
    check(lengths.reduce((product, length) => product * length) === frames, "axes of frames");
    return { lengths, later };
  });
}
