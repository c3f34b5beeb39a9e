import { bitLength, clamp, countOnes, listOf, MAX_CODE } from "../arithmetic.js";
import { Reader } from "../container/fields.js";
import { ContextSumModel } from "../entropy/context-sum.js";
import { RangeDecoder } from "../entropy/range-decoder.js";
import { check, checkLimit, untilEnd } from "../errors.js";

/** @import { Record } from "../container/records.js" */
/** @import { Samples } from "../geometry/drawing.js" */
/** @import { Shape } from "../shape.js" */

const LEAST_VARIANCE = 2 ** 17;
const EVEN_ODDS = 32768;
const MAX_SAMPLES = 2 ** 31 - 2;
const [ACROSS, DOWN] = [1, 2];

class Node {
  configuration = 0;
  /** @type {Node[] | undefined} */
  children;
  /** @type {number[] | undefined} By detail and channel, in a branch. */
  details;
  planesLeft = 0;
  /** The highest plane that had a 1. */
  top = -1;
  /** @type {Node | undefined} */
  branchBefore;

  /**
   * @param {number} x
   * @param {number} y
   * @param {number} height
   * @param {Node} [parent]
   */
  constructor(x, y, height, parent) {
    this.x = x;
    this.y = y;
    this.height = height;
    this.parent = parent;
    /** @type {Node | undefined} */
    this.branchAbove = parent?.details ? parent : parent?.branchAbove;
  }

  /**
   * The next node along an axis, on the side of child `side`.
   * @param {number} axis
   * @param {number} side
   * @returns {Node | undefined}
   */
  neighbour(axis, side) {
    const place = (this.x & 1) + 2 * (this.y & 1);
    const holder = (place ^ side) & axis ? this.parent : this.parent?.neighbour(axis, side);
    return holder?.children?.[place ^ axis];
  }

  /**
   * @param {number} axis
   * @param {number} child
   */
  describeSide(axis, child) {
    const other = this.neighbour(axis, child);
    if (!other?.children) return other ? 1 : 0;
    return (
      2 +
      ((other.configuration >> (child ^ axis)) & 1) +
      2 * ((other.configuration >> (child ^ 3)) & 1)
    );
  }

  /** @param {number} detail */
  has(detail) {
    const [top, bottom] = [this.configuration & 3, this.configuration >> 2];
    return detail ? (detail === 1 ? top : bottom) === 3 : top && bottom;
  }
}

/**
 * @param {Record} record
 * @param {Shape} shape
 * @param {number} limit
 * @returns {Samples}
 */
export function decodeTree({ payload, complete }, shape, limit) {
  /** @type {Samples} */
  const samples = { x: [], y: [], values: [] };
  const tree = untilEnd(complete, () => new Tree(new Reader(payload), complete, shape, limit));
  untilEnd(complete, () => tree?.readSteps());
  tree?.collect(tree.nodes[0], tree.approximation, samples);
  return samples;
}

class Tree {
  configurationModel = new ContextSumModel([63, 576, 720], [1024, 128, 64], LEAST_VARIANCE);
  significanceModel = new ContextSumModel([160, 420, 432], [256, 64, 64], LEAST_VARIANCE);
  signModel = new ContextSumModel([27], [128], LEAST_VARIANCE);
  refinementModel = new ContextSumModel([40], [128], LEAST_VARIANCE, 20);
  /** @type {Node[]} */
  branches = [];
  /** @type {Node | undefined} */
  lastBranch;
  work = 0;
  leaves = 1;

  /**
   * @param {Reader} reader
   * @param {boolean} complete
   * @param {Shape} shape
   * @param {number} limit
   */
  constructor(reader, complete, shape, limit) {
    this.shape = shape;
    this.count = reader.varint(shape.height * shape.width, 1);
    checkLimit(this.count, Math.min(limit, MAX_SAMPLES), "samples");
    this.highest = reader.varint(MAX_CODE);
    this.planes = bitLength(this.highest);
    this.approximation = listOf(shape.channels, () => reader.varint(this.highest));
    this.decoder = new RangeDecoder(reader.takeUpTo(), complete);
    this.nodes = [new Node(0, 0, bitLength(Math.max(shape.height, shape.width) - 1))];
  }

  get spent() {
    return 16 * this.decoder.shifted + 49 - bitLength(this.decoder.range);
  }

  readSteps() {
    const { nodes, branches } = this;
    let [nextNode, nextBranch, nodeBudget, branchBudget] = [0, 0, 0, 0];
    while (nodes[nextNode]?.height || branches[nextBranch]) {
      const { spent } = this;
      if (nodes[nextNode]?.height && nodeBudget > 0) {
        this.pad();
        this.grow(nodes[nextNode], this.readConfiguration(nodes[nextNode++]));
        nodeBudget -= this.spent - spent;
      } else if (branches[nextBranch] && branchBudget > 0) {
        const branch = branches[nextBranch];
        this.pad();
        this.readPlane(branch);
        branchBudget -= this.spent - spent;
        if (branch.planesLeft && branch.planesLeft === this.planes - 1) continue;
        if (branch.planesLeft) branches.push(branch);
        nextBranch++;
      } else {
        nodeBudget = 512 + Math.min(nodeBudget, 0);
        branchBudget = 256 + Math.min(branchBudget, 0);
      }
    }
    check(this.leaves === this.count, "number of samples");
  }

  pad() {
    this.work += this.shape.channels;
    if (this.work > 128 * (this.spent + 1)) this.decoder.bit(EVEN_ODDS);
  }

  /** @param {Node} node */
  readConfiguration(node) {
    const { x, y, height } = node;
    const { contexts } = this.configurationModel;
    const [lastX, lastY] = [
      (this.shape.width - 1) >> (height - 1),
      (this.shape.height - 1) >> (height - 1),
    ];
    const children = [0, 1, 2, 3].filter(
      (child) => 2 * x + (child & 1) <= lastX && 2 * y + (child >> 1) <= lastY,
    );
    const crowd = [0, 3]
      .flatMap((side) => [node.neighbour(ACROSS, side), node.neighbour(DOWN, side)])
      .filter(Boolean).length;
    let found = 0;
    for (const child of children) {
      const sides = 6 * node.describeSide(ACROSS, child) + node.describeSide(DOWN, child);
      contexts[0] = 3 * height + Math.min(countOnes(found), 2);
      contexts[1] =
        9 * (16 * child + found) + 3 * border(x, lastX, child & 1) + border(y, lastY, child >> 1);
      contexts[2] = 20 * sides + 4 * crowd + 2 * +(found > 0) + +(height > 2);
      if ((child === children.at(-1) && !found) || this.configurationModel.read(this.decoder))
        found |= 1 << child;
    }
    this.decoder.stopIfExhausted();
    return found;
  }

  /**
   * @param {Node} node
   * @param {number} configuration
   */
  grow(node, configuration) {
    node.configuration = configuration;
    node.children = [];
    this.leaves += countOnes(configuration) - 1;
    check(this.leaves <= this.count, "number of samples");
    if (countOnes(configuration) > 1 && this.planes) {
      node.details = listOf(3 * this.shape.channels, () => 0);
      node.planesLeft = this.planes;
      node.branchBefore = this.lastBranch;
      this.lastBranch = node;
      this.branches.push(node);
    }
    for (let child = 0; child < 4; child++) {
      if (!(configuration & (1 << child))) continue;
      node.children[child] = new Node(
        2 * node.x + (child & 1),
        2 * node.y + (child >> 1),
        node.height - 1,
        node,
      );
      this.nodes.push(node.children[child]);
    }
  }

  /** @param {Node} branch */
  readPlane(branch) {
    const { channels } = this.shape;
    const plane = branch.planesLeft - 1;
    const details = branch.details?.slice() ?? []; // A copy, in case the step is dropped.
    for (let detail = 0; detail < 3; detail++) {
      for (let channel = 0; channel < channels && branch.has(detail); channel++) {
        const at = detail * channels + channel;
        const known = Math.abs(details[at]) >> (plane + 1);
        const previous = channel && details[at - 1];
        const echo = channel && clamp((Math.abs(previous) >> plane) - 2 * known, -3, 3) + 4;
        if (known)
          details[at] +=
            (Math.sign(details[at]) * this.readRefinement(plane, known, echo)) << plane;
        else if (this.readSignificance(branch, plane, detail, echo)) {
          this.signModel.contexts[0] =
            9 * detail + 3 * Math.sign(previous) + Math.sign(detail && details[at - channels]) + 4;
          details[at] = (1 - 2 * this.signModel.read(this.decoder)) << plane;
          branch.top = Math.max(branch.top, plane);
        }
      }
    }
    this.decoder.stopIfExhausted();
    branch.details = details;
    branch.planesLeft--;
  }

  /**
   * @param {number} plane
   * @param {number} known
   * @param {number} echo
   */
  readRefinement(plane, known, echo) {
    if (known >= 4 && !echo) return this.decoder.bit(EVEN_ODDS);
    this.refinementModel.contexts[0] = 8 * Math.min(known, 4) + echo;
    return this.refinementModel.read(this.decoder, plane);
  }

  /**
   * @param {Node} branch
   * @param {number} plane
   * @param {number} detail
   * @param {number} echo
   */
  readSignificance(branch, plane, detail, echo) {
    const { contexts } = this.significanceModel;
    const sizes =
      36 * size(branch.branchAbove, plane) +
      6 * size(branch.branchBefore, plane) +
      size(branch, plane);
    contexts[0] = 8 * plane + echo;
    contexts[1] = 21 * plane + branch.height;
    contexts[2] = 2 * sizes + +(!detail && countOnes(branch.configuration) > 2);
    return this.significanceModel.read(this.decoder);
  }

  /**
   * @param {Node} node
   * @param {number[]} approximation
   * @param {Samples} samples
   */
  collect(node, approximation, samples) {
    const { channels, height, width } = this.shape;
    if (!node.children) {
      samples.x.push(middle(node.x, node.height, width));
      samples.y.push(middle(node.y, node.height, height));
      samples.values.push(...approximation);
    }
    /**
     * @param {number} detail
     * @param {number} channel
     * @param {number} side
     */
    function change(detail, channel, side) {
      const known = node.details?.[detail * channels + channel] ?? 0;
      const guess = known + Math.sign(known) * ((7 << node.planesLeft) >> 4);
      return side * guess - (guess >> 1);
    }
    node.children?.forEach((next, child) => {
      const values = approximation.map(
        (value, channel) =>
          value + change(0, channel, child >> 1) + change(1 + (child >> 1), channel, child & 1),
      );
      this.collect(
        next,
        values.map((value) => clamp(value, 0, this.highest)),
        samples,
      );
    });
  }
}

/**
 * @param {number} place
 * @param {number} lastChild
 * @param {number} side
 */
function border(place, lastChild, side) {
  return !place ? 1 + side : place === lastChild >> 1 ? 2 - side : 0;
}

/**
 * @param {Node | undefined} branch
 * @param {number} plane
 */
function size(branch, plane) {
  return branch && branch.top >= 0 ? clamp(branch.top - plane + 3, 1, 5) : 0;
}

/**
 * @param {number} place
 * @param {number} height
 * @param {number} length
 */
function middle(place, height, length) {
  return ((place << height) + Math.min((place + 1) << height, length) - (place & 1)) >> 1;
}
