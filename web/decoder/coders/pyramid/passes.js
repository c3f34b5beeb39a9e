import { RangeDecoder, squash } from "../../entropy/range-decoder.js";
import { STATE } from "./bands.js";
import { classTable, Models } from "./models.js";

/** @import { Band } from "./bands.js" */

const { COUNTER, FAR_SHIFT, SIGNIFICANT } = STATE;
const CLASSES = classTable();
const [PROPAGATE, REFINE, CLEAN_UP] = [0, 1, 2];
const LEAST_CROWD = 16;
const BLOCK_RATE = 3;
const SETTLED_RATE = 6;
const SIGN_FEATURES = 6;
const ROW_GAINS = [10, 7, 14, 10];
const COLUMN_GAINS = [10, 14, 7, 10];
const DIAGONAL_GAIN = 4;

/**
 * @param {Band[]} bands
 * @param {Uint8Array[]} payloads
 */
export function readPasses(bands, payloads) {
  const width = bands.reduce((most, band) => Math.max(most, band.width), 0);
  const streams = payloads.map((payload) => new Stream(payload, width));
  const highest = bands.reduce((most, band) => Math.max(most, band.gain + 8 * band.planes), 0);
  for (let key = highest; key > -16; key--) {
    for (const band of bands) {
      const plane = (key - band.gain + 3) >> 3;
      if (plane < 0 || plane >= band.planes) continue;
      const stream = streams[Math.max(streams.length - 1 - band.level, 0)];
      const isFirst = plane === band.planes - 1;
      if (key === band.gain + 8 * plane && plane > 0 && !isFirst)
        stream.readPass(band, plane, PROPAGATE);
      if (key !== band.gain + 8 * plane - 3) continue;
      if (!isFirst) stream.readPass(band, plane, REFINE);
      stream.readPass(band, plane, CLEAN_UP);
      band.isFinished = plane === 0;
    }
  }
}

class Stream {
  models = new Models();
  rate = 4;
  childGain = 0;
  peerGains = new Int32Array(4);

  /**
   * @param {Uint8Array} payload
   * @param {number} width
   */
  constructor(payload, width) {
    this.decoder = new RangeDecoder(payload, false);
    /** A bit for each column of an active block. */
    this.columns = new Int32Array((width + 31) >> 5);
    this.candidates = new Int32Array(width);
  }

  /**
   * @param {Band} band
   * @param {number} plane
   * @param {number} pass
   */
  readPass(band, plane, pass) {
    const { decoder } = this;
    decoder.stopIfExhausted();
    if (plane !== band.plane) band.enterPlane(plane);
    if (band.child) this.childGain = band.influence(band.child, 6);
    this.peerGains.set(band.peers.map((peer) => band.influence(peer, 5)));
    for (let top = 0; top < band.height; top += 8) {
      this.rate = 4 + +(decoder.shifted >= 2048) + +(decoder.shifted >= 6144);
      this.listColumns(band, top, pass);
      for (let y = top; y < Math.min(top + 8, band.height); y++) {
        const count = this.listCandidates(band, y, pass);
        if (!count) continue;
        if (pass === REFINE) this.readRefinements(band, y, count);
        else {
          const found =
            this.rate === SETTLED_RATE
              ? this.readByChance(band, y, count)
              : this.readByLogits(band, y, count);
          // Without its sign a coefficient is 0, so bits past the stream's end have done no harm.
          decoder.stopIfExhausted();
          this.spread(band, y, found);
          this.readSigns(band, y, found);
        }
      }
    }
  }

  /**
   * @param {Band} band
   * @param {number} top
   * @param {number} pass
   */
  listColumns(band, top, pass) {
    const { active, width } = band;
    this.columns.fill(0);
    for (let left = 0, block = (top >> 3) * band.blocksAcross; left < width; left += 8, block++) {
      const right = Math.min(left + 8, width);
      if (pass === CLEAN_UP && !active[block])
        active[block] = this.readBlockBit(band, top, left, right);
      if (active[block]) this.columns[left >> 5] |= ((1 << (right - left)) - 1) << (left & 31);
    }
  }

  /**
   * @param {Band} band
   * @param {number} top
   * @param {number} left
   * @param {number} right
   */
  readBlockBit(band, top, left, right) {
    let far = 0;
    for (let y = top; y < Math.min(top + 8, band.height); y += 2) {
      for (let x = left; x < right; x += 2)
        far += (band.states[band.rowStart(y) + x] >> FAR_SHIFT) & COUNTER;
    }
    const bit = this.decoder.weightedBit(
      this.models.blockLogits,
      CLASSES[Math.min(far, COUNTER)],
      BLOCK_RATE,
    );
    this.decoder.stopIfExhausted();
    return bit;
  }

  /**
   * @param {Band} band
   * @param {number} y
   * @param {number} pass
   */
  listCandidates(band, y, pass) {
    const { columns, candidates } = this;
    const { states, significant, coded, words } = band;
    const start = band.rowStart(y);
    let count = 0;
    for (let word = 0, at = y * words; word < words; word++, at++) {
      let left =
        columns[word] & ~coded[at] & (pass === REFINE ? significant[at] : ~significant[at]);
      let listed = 0;
      while (left) {
        const bit = left & (0 - left);
        const x = 32 * word + 31 - Math.clz32(bit);
        // -1 or 0, in place of a branch that the processor could not predict.
        const isListed =
          pass === PROPAGATE ? (LEAST_CROWD - 1 - crowdOf(states[start + x])) >> 31 : -1;
        candidates[count] = x;
        count -= isListed;
        listed |= bit & isListed;
        left ^= bit;
      }
      coded[at] |= listed;
    }
    return count;
  }

  /**
   * @param {Int32Array} chances
   * @param {number} context
   */
  chanceBit(chances, context) {
    const chance = chances[context];
    const bit = this.decoder.bit((chance >> 7) | 1);
    chances[context] = chance + 65535 * bit - (chance >> 7);
    return bit;
  }

  /**
   * @param {Band} band
   * @param {number} y
   * @param {number} count
   */
  readRefinements(band, y, count) {
    const { candidates, decoder } = this;
    const { states, magnitudes, plane } = band;
    const chances = this.models.refinementChances;
    const start = band.rowStart(y);
    const first = band.channel ? 3 * 16 : 0;
    for (let i = 0; i < count; i++) {
      const at = start + candidates[i];
      const high = magnitudes[at] >> plane;
      const age = ((7 - high) >>> 31) + ((11 - high) >>> 31);
      const bit = this.chanceBit(chances, first + 16 * age + CLASSES[crowdOf(states[at])]);
      magnitudes[at] += (2 * bit - 1) << plane;
      decoder.stopIfExhausted();
    }
  }

  /**
   * Read significance bits, and keep the candidates that had a 1.
   * @param {Band} band
   * @param {number} y
   * @param {number} count
   */
  readByChance(band, y, count) {
    const { candidates } = this;
    const { states, channel } = band;
    const chances = this.models.significanceChances;
    const start = band.rowStart(y);
    let found = 0;
    for (let i = 0; i < count; i++) {
      candidates[found] = candidates[i];
      found += this.chanceBit(chances, significanceContext(channel, states[start + candidates[i]]));
    }
    for (let i = 0; i < found; i++) markInRow(band, start + candidates[i]);
    return found;
  }

  /**
   * The same, early in a stream.
   * @param {Band} band
   * @param {number} y
   * @param {number} count
   */
  readByLogits(band, y, count) {
    const { candidates, decoder, rate } = this;
    const { jointLogits, neighbourLogits } = this.models;
    const { states, stride } = band;
    const start = band.rowStart(y);
    let found = 0;
    for (let i = 0; i < count; i++) {
      const at = start + candidates[i];
      const inRow = +(states[at - 1] >= SIGNIFICANT) + +(states[at + 1] >= SIGNIFICANT);
      const inColumn =
        +(states[at - stride] >= SIGNIFICANT) + +(states[at + stride] >= SIGNIFICANT);
      const joint = significanceContext(band.channel, states[at]);
      const neighbours = 9 * kindOf(band) + 3 * inRow + inColumn;
      const probability = squash(jointLogits[joint] + neighbourLogits[neighbours]);
      const bit = decoder.bit(probability);
      jointLogits[joint] += (65536 * bit - probability) >> rate;
      neighbourLogits[neighbours] += (65536 * bit - probability) >> rate;
      if (bit) {
        markInRow(band, at);
        candidates[found++] = candidates[i];
      }
    }
    return found;
  }

  /**
   * What new significant coefficients do beyond their own row.
   * @param {Band} band
   * @param {number} y
   * @param {number} count
   */
  spread(band, y, count) {
    const { candidates } = this;
    const { states, significant, words, active, child, peers, stride, blocksAcross, width } = band;
    const start = band.rowStart(y);
    const gain = COLUMN_GAINS[band.orientation];
    const above = (Math.max(y - 1, 0) >> 3) * blocksAcross;
    const below = (Math.min(y + 1, band.height - 1) >> 3) * blocksAcross;
    for (let i = 0; i < count; i++) {
      const x = candidates[i];
      significant[y * words + (x >> 5)] |= 1 << (x & 31);
      for (let at = start + x - stride; at <= start + x + stride; at += 2 * stride) {
        states[at - 1] += DIAGONAL_GAIN;
        states[at] += gain;
        states[at + 1] += DIAGONAL_GAIN;
      }
      const left = Math.max(x - 1, 0) >> 3;
      const right = Math.min(x + 1, width - 1) >> 3;
      active[above + left] =
        active[above + right] =
        active[below + left] =
        active[below + right] =
          1;
    }
    for (let i = 0; i < peers.length; i++) {
      this.raise(peers[i].states, peers[i].rowStart(y), 1, count, this.peerGains[i]);
    }
    for (let i = 0; child && i < 4; i++) {
      this.raise(
        child.states,
        child.rowStart(2 * y + (i >> 1)) + (i & 1),
        2,
        count,
        this.childGain,
      );
    }
  }

  /**
   * @param {Int32Array} states
   * @param {number} start
   * @param {number} step
   * @param {number} count
   * @param {number} gain
   */
  raise(states, start, step, count, gain) {
    const { candidates } = this;
    for (let i = 0; i < count; i++) states[start + step * candidates[i]] += gain;
  }

  /**
   * @param {Band} band
   * @param {number} y
   * @param {number} count
   */
  readSigns(band, y, count) {
    const { imul } = Math;
    const { candidates, decoder, rate } = this;
    const { signs, magnitudes, stride, earlier } = band;
    const weights = this.models.signWeights;
    const first = SIGN_FEATURES * kindOf(band);
    const start = band.rowStart(y);
    // The coefficient's own sign is still 0, so it stands in for a channel that does not exist.
    const lastSigns = earlier.length > 0 ? earlier[0].signs : signs;
    const olderSigns = earlier.length > 1 ? earlier[1].signs : signs;
    for (let i = 0; i < count; i++) {
      const at = start + candidates[i];
      const inRow = signs[at - 1] + signs[at + 1];
      const inColumn = signs[at - stride] + signs[at + stride];
      const farInRow = signs[at - 2] + signs[at + 2];
      const farInColumn = signs[at - 2 * stride] + signs[at + 2 * stride];
      const last = 2 * lastSigns[at];
      const older = 2 * olderSigns[at];
      let logit = imul(weights[first], inRow) + imul(weights[first + 1], inColumn);
      logit += imul(weights[first + 2], farInRow) + imul(weights[first + 3], farInColumn);
      logit += imul(weights[first + 4], last) + imul(weights[first + 5], older);
      const probability = squash(logit);
      const bit = decoder.bit(probability);
      signs[at] = 2 * bit - 1;
      magnitudes[at] = 3 << band.plane;
      decoder.stopIfExhausted();
      if (rate === SETTLED_RATE && i & 3) continue;
      const change = (65536 * bit - probability) >> Math.min(rate + 1, SETTLED_RATE);
      weights[first] += imul(change, inRow);
      weights[first + 1] += imul(change, inColumn);
      weights[first + 2] += imul(change, farInRow);
      weights[first + 3] += imul(change, farInColumn);
      weights[first + 4] += imul(change, last);
      weights[first + 5] += imul(change, older);
    }
  }
}

/** @param {Band} band */
function kindOf({ channel, orientation }) {
  return 4 * Math.min(channel, 2) + orientation;
}

/** @param {number} state */
function crowdOf(state) {
  return (state + (state >> FAR_SHIFT)) & COUNTER;
}

/**
 * @param {number} channel
 * @param {number} state
 */
function significanceContext(channel, state) {
  return (
    (channel ? 256 : 0) + 16 * CLASSES[state & COUNTER] + CLASSES[(state >> FAR_SHIFT) & COUNTER]
  );
}

/**
 * @param {Band} band
 * @param {number} at
 */
function markInRow({ states, orientation }, at) {
  states[at] |= SIGNIFICANT;
  states[at - 1] += ROW_GAINS[orientation];
  states[at + 1] += ROW_GAINS[orientation];
}
