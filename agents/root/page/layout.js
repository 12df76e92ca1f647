// Gives nodes their x and y. The same topology always gets the same layout, and a node keeps its place,
// even through an absence, until the network has grown by half.

import {farEnd} from "./network.js";
import {unfold} from "./stress.js";

export const LINK_LENGTH = 100;
const MIN_DISTANCE = 0.62 * LINK_LENGTH;
const N_STEPS = 240;
const MAX_REMEMBERED = 10000;
const MAX_UNFOLDED = 500; // its cost grows with the square
const MAX_STRESS = 0.11;
const SHELF = {spacing: 1.5 * LINK_LENGTH, rowHeight: MIN_DISTANCE, minColumns: 4};
const GOLDEN_ANGLE = 2.4;

const placedById = new Map();
let nArranged = 0;

// Spans each part of the network with a tree that takes the control tree's links first. Returns the nodes,
// each after the one that it hangs from, as {node, link, children}, and the tops of the trees.
function span(nodes) {
  const branches = new Map();
  const tops = [];
  const grow = isWanted => branches.forEach(({node, children}) => {
    for (const link of node.links.filter(isWanted)) {
      const child = farEnd(link, node);
      if (!branches.has(child)) {
        branches.set(child, {node: child, link, children: []});
        children.push(branches.get(child));
      }
    }
  });
  const byImportance = (a, b) => a.kind.rank - b.kind.rank || b.links.length - a.links.length;
  for (const node of [...nodes].sort(byImportance)) {
    if (!branches.has(node)) {
      tops.push(branches.set(node, {node, children: []}).get(node));
      grow(link => link.isTree);
      grow(() => true);
    }
  }
  return {branches: [...branches.values()], tops};
}

function seedInRings(tops) {
  const rings = d3.layout.tree().size([2 * Math.PI, 1]).separation(({depth}) => 1 / depth);
  for (const {node, x: angle, depth} of rings.nodes(tops.length === 1 ? tops[0] : {children: tops})) {
    const radius = depth * LINK_LENGTH;
    if (node)
      Object.assign(node, {x: radius * Math.cos(angle), y: radius * Math.sin(angle)});
  }
}

function seedBesideNeighbours(node, serial) {
  const placed = node.links.map(link => farEnd(link, node)).filter(other => "x" in other);
  node.x = (d3.mean(placed, other => other.x) || 0) + LINK_LENGTH / 2 * Math.cos(serial * GOLDEN_ANGLE);
  node.y = (d3.mean(placed, other => other.y) || 0) + LINK_LENGTH / 2 * Math.sin(serial * GOLDEN_ANGLE);
}

function pushApart(nodes) {
  const fromLeft = [...nodes].sort((a, b) => a.x - b.x);
  fromLeft.forEach((node, i) => {
    for (let j = i + 1; j < fromLeft.length && fromLeft[j].x - node.x < MIN_DISTANCE; j++) {
      const other = fromLeft[j];
      const [dx, dy] = [other.x - node.x || 0.1, other.y - node.y];
      const push = (MIN_DISTANCE / Math.sqrt(dx * dx + dy * dy) - 1) / 2;
      for (const [moved, share] of push > 0 ? [[node, -push], [other, push]] : []) {
        if (!moved.fixed)
          Object.assign(moved, {x: moved.x + dx * share, y: moved.y + dy * share});
      }
    }
  });
}

// Links off the spanning tree pull with the strength `slack`, which is at most 1.
function relax({nodes, links}, branches, slack) {
  const spanning = new Set(branches.map(branch => branch.link));
  const force = d3.layout.force().size([0, 0]).gravity(0.04).charge(-900).friction(0.8)
    .nodes(nodes)
    .links(links.filter(link => link.source !== link.target))
    .linkDistance(0.7 * LINK_LENGTH)
    .linkStrength(link => spanning.has(link) ? 1 : slack);
  for (const node of nodes)
    Object.assign(node, {px: node.x, py: node.y});
  force.start();
  for (let step = 0; step < N_STEPS; step++) {
    force.tick();
    if (step > N_STEPS / 2)
      pushApart(nodes);
  }
  force.stop();
}

// Turns the long axis level, with the first node on the left, and widens the layout towards the aspect.
function suitWindow(nodes, first, aspect) {
  const [cx, cy] = [d3.mean(nodes, node => node.x), d3.mean(nodes, node => node.y)];
  const moment = product => d3.sum(nodes, node => product(node.x - cx, node.y - cy));
  const angle = Math.atan2(moment((x, y) => 2 * x * y), moment((x, y) => x * x - y * y)) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  for (const node of nodes) {
    const [x, y] = [node.x - cx, node.y - cy];
    Object.assign(node, {x: x * cos + y * sin, y: y * cos - x * sin});
  }
  const size = axis => d3.max(nodes, node => node[axis]) - d3.min(nodes, node => node[axis]) + LINK_LENGTH;
  const clamp = stretch => Math.max(1, Math.min(1.6, stretch));
  const widening = aspect * size("y") / size("x");
  const [byX, byY] = [clamp(widening) * (first.x > 0 ? -1 : 1), clamp(1 / widening)];
  for (const node of nodes)
    Object.assign(node, {x: node.x * byX, y: node.y * byY});
}

function arrangeAll(network, aspect) {
  const {branches, tops} = span(network.nodes);
  placedById.clear();
  nArranged = network.nodes.length;
  if (!nArranged)
    return;
  for (const node of network.nodes)
    placedById.set(node.id, Object.assign(node, {fixed: false}));
  seedInRings(tops);
  if (nArranged <= MAX_UNFOLDED && unfold(network.nodes, LINK_LENGTH) < MAX_STRESS) {
    relax(network, branches, 1);
  } else {
    // Such a mesh has no flat shape and would fold into a ball, so its tree is drawn instead.
    seedInRings(tops);
    relax(network, branches, Math.min(1, (6 / Math.max(1, network.links.length - nArranged)) ** 1.3));
  }
  suitWindow(network.nodes, tops[0].node, aspect);
}

function arrangeNewcomers(network, aspect) {
  for (const node of network.nodes) {
    const former = placedById.get(node.id);
    node.fixed = Boolean(former);
    if (former)
      placedById.set(node.id, Object.assign(node, {x: former.x, y: former.y}));
  }
  if (network.nodes.every(node => node.fixed))
    return;
  if (network.nodes.length >= 1.5 * nArranged || placedById.size > MAX_REMEMBERED) {
    arrangeAll(network, aspect);
    return;
  }
  const {branches} = span(network.nodes);
  for (const {node} of branches.filter(branch => !branch.node.fixed)) {
    seedBesideNeighbours(node, placedById.size);
    placedById.set(node.id, node);
  }
  relax(network, branches, 0.5);
}

// Nodes that never came have no links to hold them near, so they stand in rows below the others.
function arrangeAroundMissing({nodes, links}, aspect, arrangeOthers) {
  const isMissing = node => node.state === "missing";
  const others = nodes.filter(node => !isMissing(node));
  arrangeOthers({nodes: others, links}, aspect);
  const [left = 0, right = 0] = d3.extent(others, node => node.x);
  const bottom = d3.max(others, node => node.y) || 0;
  const nColumns = Math.max(SHELF.minColumns, Math.floor((right - left) / SHELF.spacing));
  nodes.filter(isMissing).forEach((node, i) => {
    node.x = left + i % nColumns * SHELF.spacing;
    node.y = bottom + (1 + Math.floor(i / nColumns)) * SHELF.rowHeight;
  });
}

// Lays all out afresh, for a window of this width over height.
export function arrange(network, aspect) {
  arrangeAroundMissing(network, aspect, arrangeAll);
}

// Finds places for the nodes that have none.
export function placeNewcomers(network, aspect) {
  arrangeAroundMissing(network, aspect, arrangeNewcomers);
}
