// Chooses the labels that fit: each, in order of importance, takes the first of its places that is free.

import {isolated, linkText, shortId, shortName, stateText} from "./words.js";

const FONT_SIZES = {name: 12, tag: 10, port: 10, delay: 10}; // as in page.css
const CELL = 64;
const MIN_LABELLED_LENGTH = 70;
const MIN_NAMED_LENGTH = 150; // a shorter link shows its ports' numbers, unless it is in focus
const MAX_LINKS_LABELLED = 120; // of those in sight; more would bury the map

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `100px ${getComputedStyle(document.body).fontFamily}`;

function measure(type, text) {
  const size = FONT_SIZES[type];
  return {type, text, width: ruler.measureText(text).width * size / 100 + 4, height: size + 3};
}

// The boxes taken so far, each by its centre and size, in a grid.
class Floor {
  constructor(size) {
    this.size = size;
    this.cells = new Map();
  }

  cellsUnder({x, y, width, height}) {
    const range = (middle, length) =>
      d3.range(Math.floor((middle - length / 2) / CELL), Math.floor((middle + length / 2) / CELL) + 1);
    return range(x, width).flatMap(column => range(y, height).map(row => `${column},${row}`));
  }

  shows({x, y, width = 0, height = 0}) {
    return x > width / 2 && x < this.size.width - width / 2 &&
      y > height / 2 && y < this.size.height - height / 2;
  }

  isFree(box) {
    const overlaps = other => 2 * Math.abs(box.x - other.x) < box.width + other.width &&
      2 * Math.abs(box.y - other.y) < box.height + other.height;
    return this.shows(box) && !this.cellsUnder(box).some(cell => (this.cells.get(cell) || []).some(overlaps));
  }

  take(box) {
    for (const cell of this.cellsUnder(box))
      this.cells.set(cell, [...this.cells.get(cell) || [], box]);
  }
}

// Around the node, starting with the side that its links leave most free.
function placesAround(node, label) {
  const {radius, headings, screen: {x, y}} = node;
  const sides = [[0, 1], [0, -1], [1, 0], [-1, 0], [0.6, 0.6], [-0.6, 0.6], [0.6, -0.6], [-0.6, -0.6]];
  const places = sides.map(([dx, dy], order) => {
    const right = dx * (radius + 2) + Math.sign(dx) * label.width / 2;
    const down = dy * (radius + 2) + Math.sign(dy) * label.height / 2;
    const crosses = heading => [4, 14, 24, 34].some(gap =>
      Math.abs((radius + gap) * Math.cos(heading) - right) < label.width / 2 + radius / 3 &&
      Math.abs((radius + gap) * Math.sin(heading) - down) < label.height / 2 + radius / 3);
    const cost = headings.filter(crosses).length + order / sides.length;
    return {...label, x: x + right, y: y + down, cost};
  });
  return places.sort((a, b) => a.cost - b.cost);
}

function nameLabel(node, isTerse) {
  const texts = [isTerse && !node.facts.name ? shortId(node.id) : node.label];
  if (node.state === "down" || node.state === "missing")
    texts.unshift(`${isolated(node.label)}, ${stateText(node)}`);
  const boxes = texts.flatMap(text => placesAround(node, measure(isTerse ? "tag" : "name", text)));
  return {id: node.id, item: node, boxes};
}

// Its name if that is wanted, and then its number.
function portSizes({number, name}, isNamed) {
  return [isNamed && shortName(name), number].filter(Boolean).map(text => measure("port", String(text)));
}

function portLabels(link, isInFocus) {
  const {length, pointAt} = link.route;
  const radius = Math.max(link.source.radius, link.target.radius);
  const sharesFor = ({width}) =>
    [8, 20, 32, 44].map(gap => (radius + gap + width / 2) / length).filter(share => share < 0.45);
  return link.ends.map(({id, port}, isTarget) => ({
    id,
    item: link,
    boxes: portSizes(port, isInFocus || length > MIN_NAMED_LENGTH).flatMap(size =>
      sharesFor(size).map(share => ({...size, ...pointAt(isTarget ? 1 - share : share)}))),
  }));
}

function stubLabel({id, node, port, heading, length}) {
  const [dx, dy] = [Math.cos(heading), Math.sin(heading)];
  const boxes = portSizes(port, true).map(size => ({
    ...size,
    x: node.screen.x + dx * (length + 3 + size.width / 2),
    y: node.screen.y + dy * (length + 3 + size.height / 2),
  }));
  return {id, item: node, boxes};
}

// A link to a node that is not up says nothing, since the node does.
function linkLabel(link) {
  const texts = link.isUp ? [linkText(link)]
    : link.source.isUp && link.target.isUp ? [stateText(link), link.state] : [];
  const boxes = texts.filter(Boolean).flatMap(text =>
    [0.5, 0.4, 0.6].map(share => ({...measure("delay", text), ...link.route.pointAt(share)})));
  return {id: link.id, item: link, boxes};
}

// Returns {id, type, text, item, x, y, width, height} for each. `near` is as for Drawing.draw().
export function placeLabels(scene, near, isCrowded, size) {
  const floor = new Floor(size);
  const isLit = item => !near || near.has(item) || item.state === "down";
  const urgency = node => node.state === "down" ? -1 : node.kind.rank;
  const nodes = scene.nodes.filter(node => isLit(node) && floor.shows(node.screen))
    .sort((a, b) => urgency(a) - urgency(b) || b.links.length - a.links.length);
  const inSight = scene.links.filter(link =>
    isLit(link) && (floor.shows(link.source.screen) || floor.shows(link.target.screen)));
  const links = near ? inSight : inSight.filter(link =>
    link.route.length > MIN_LABELLED_LENGTH && inSight.length <= MAX_LINKS_LABELLED);
  const stubs = scene.stubs.filter(({node}) => near ? near.has(node) : !isCrowded);
  const placed = [];

  for (const node of nodes)
    floor.take({...node.screen, width: 1.9 * node.radius, height: 1.9 * node.radius});
  for (const {id, item, boxes} of [
    ...nodes.map(node => nameLabel(node, isCrowded && !near && urgency(node) > 0)),
    ...links.filter(link => !link.isUp).map(linkLabel),
    ...links.flatMap(link => portLabels(link, Boolean(near))),
    ...stubs.map(stubLabel),
    ...links.filter(link => link.isUp).map(linkLabel),
  ]) {
    const isVital = id === item.id && item.facts.kind === "root";
    const box = boxes.find(candidate => floor.isFree(candidate)) || isVital && boxes[0];
    if (box) {
      floor.take(box);
      placed.push({...box, id, item});
    }
  }
  return placed;
}
