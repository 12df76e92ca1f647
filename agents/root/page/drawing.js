// Draws the network in the SVG, in screen coordinates.

import {classes, join} from "./dom.js";
import {SHAPE_RADIUS} from "./kinds.js";
import {placeLabels} from "./labels.js";
import {LINK_LENGTH} from "./layout.js";
import {addLinkParts, addNodeParts, linkMarks, nodeMarks, paintNodes, stubPath} from "./looks.js";
import {stateText} from "./words.js";

const LINK_SPACING = 26;
const LOOP_SIZE = 62;
const MIN_SHRINK = 0.45;
const CROWDED_BELOW = 0.8;
const STUB_REACH = 2.6; // times its node's radius
const MAX_STUBS = 500; // with more, only the nodes in focus show theirs

// A cubic curve: straight, bowed beside its parallels, or a loop.
function routeOf({source, target, position, nParallels}) {
  const [from, to] = [source.screen, target.screen];
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const distance = Math.hypot(dx, dy) || 1;
  const reach = LOOP_SIZE + position * LINK_SPACING;
  const bow = (position - (nParallels - 1) / 2) * Math.min(LINK_SPACING / distance, 0.3) * 4 / 3 *
    (source.id < target.id ? 1 : -1);
  const handles = source === target
    ? [-1, 1].map(side => ({x: from.x + side * reach * 0.8, y: from.y - reach}))
    : [1 / 3, 2 / 3].map(share => ({x: from.x + dx * share - dy * bow, y: from.y + dy * share + dx * bow}));
  const points = [from, ...handles, to];
  const [start, ...rest] = points.map(({x, y}) => `${x.toFixed(1)},${y.toFixed(1)}`);
  return {
    path: `M${start}C${rest.join(" ")}`,
    length: source === target ? 2.5 * reach : distance,
    pointAt(t) {
      const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t ** 3];
      const blend = axis => d3.sum(points, (point, i) => weights[i] * point[axis]);
      return {x: blend("x"), y: blend("y")};
    },
  };
}

// The directions in which a node's links leave it.
function headingsOf(node) {
  const {x, y} = node.screen;
  return node.ends.map(({peer}) =>
    peer === node ? -Math.PI / 2 : Math.atan2(peer.screen.y - y, peer.screen.x - x));
}

// Fans out the edge ports that have no known neighbour, in the widest gap between the node's links.
function stubsOf(node) {
  const ends = node.idlePorts.filter(end => end.port.edge);
  const starts = node.headings.length ? [...node.headings].sort(d3.ascending) : [Math.PI / 2];
  const gaps = d3.pairs([...starts, starts[0] + 2 * Math.PI]).map(([from, to]) => to - from);
  const gap = d3.max(gaps);
  return ends.map((end, i) => ({
    ...end,
    heading: starts[gaps.indexOf(gap)] + gap * (i + 1) / (ends.length + 1),
    length: STUB_REACH * node.radius,
  }));
}

function thinOut(stubs, {near}) {
  return stubs.length > MAX_STUBS ? stubs.filter(stub => near && near.has(stub.node)) : stubs;
}

function lighting(item, {near}) {
  return {near: near && near.has(item), dim: near && !near.has(item)};
}

function itemAt(event, selector) {
  const group = event.target.closest(selector);
  return group && d3.select(group).datum();
}

export class Drawing {
  // The listener has onPoint(node or link or null), onChoose(node or null) and onDrag().
  constructor(svg, camera, listener) {
    this.svg = d3.select(svg);
    this.camera = camera;
    this.listener = listener;
    this.drag = d3.behavior.drag()
      .origin(node => node.screen)
      .on("dragstart", () => d3.event.sourceEvent.stopPropagation())
      .on("drag", node => {
        if (node.state !== "missing")
          Object.assign(node, camera.fromScreen(d3.event));
        listener.onDrag();
      });
    this.watchClicks(svg);
    // Only movement counts, since nodes also pass under a pointer that rests.
    svg.addEventListener("pointermove",
      event => event.buttons || listener.onPoint(itemAt(event, ".node, .link")));
    svg.addEventListener("pointerleave", () => listener.onPoint(null));
  }

  // The end of a drag or a pan is a click to the browser, but not to the user.
  watchClicks(svg) {
    let pressed = null;
    svg.addEventListener("pointerdown", event => {
      pressed = event;
    });
    svg.addEventListener("click", event => {
      if (pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 5)
        this.listener.onChoose(itemAt(event, ".node"));
    });
  }

  focusOn(node) {
    this.svg.selectAll(".node").filter(other => other === node).node().focus();
  }

  join(layer, items, fill) {
    return join(this.svg.select(layer), "g", items, added => added.attr("data-id", ({id}) => id).call(fill));
  }

  drawLinks(links, focus) {
    const groups = this.join("#links", links, addLinkParts).attr("class", link =>
      classes({link: true, path: focus.path.has(link), ...linkMarks(link), ...lighting(link, focus)}));
    for (const part of [".halo", ".line"])
      groups.select(part).attr("d", link => link.route.path);
  }

  drawStubs(stubs, focus) {
    this.join("#stubs", stubs, added => added.append("path"))
      .attr("class", ({node, port}) => classes({stub: true, [port.state]: true, ...lighting(node, focus)}))
      .attr("transform", ({node: {screen}, heading}) =>
        `translate(${screen.x},${screen.y}) rotate(${heading * 180 / Math.PI})`)
      .select("path").attr("d", stub => stubPath(stub.length));
  }

  drawNodes(nodes, focus) {
    const fill = added => added.attr({tabindex: 0, role: "button"}).call(this.drag).call(addNodeParts);
    const marksOf = node => ({chosen: node === focus.chosen, ...nodeMarks(node), ...lighting(node, focus)});
    this.join("#nodes", nodes, fill)
      .call(paintNodes, marksOf)
      .attr("aria-label", node => `${node.label}, ${stateText(node)}`)
      .attr("transform",
        ({screen, radius}) => `translate(${screen.x},${screen.y}) scale(${radius / SHAPE_RADIUS})`);
  }

  drawLabels(labels) {
    const groups = this.join("#labels", labels, added => {
      added.append("rect").attr("rx", 4);
      added.append("text");
    });
    groups
      .attr("class", label => `${label.type} ${label.item.state}`)
      .attr("transform", label => `translate(${label.x},${label.y})`);
    groups.select("text").text(label => label.text);
    groups.select("rect").attr({
      x: label => -label.width / 2,
      y: label => -label.height / 2,
      width: label => label.width,
      height: label => label.height,
    });
  }

  // The focus has `near`, the set of nodes and links that are lit or null for all, the `chosen` node, and
  // the set of what is on its `path` to the root.
  draw(network, focus) {
    const shrink = Math.max(MIN_SHRINK, Math.min(1, this.camera.scale * LINK_LENGTH / 70));
    for (const node of network.nodes) {
      node.screen = this.camera.toScreen(node);
      node.radius = SHAPE_RADIUS * (node.facts.kind === "root" ? Math.max(0.8, shrink) : shrink);
    }
    for (const link of network.links)
      link.route = routeOf(link);
    for (const node of network.nodes)
      node.headings = headingsOf(node);
    const stubs = thinOut(network.nodes.flatMap(stubsOf), focus);
    // Names keep clear of these directions. A stub counts twice, since a name would hide all of it.
    stubs.forEach(stub => stub.node.headings.push(stub.heading, stub.heading));
    const labels = placeLabels({...network, stubs}, focus.near, shrink < CROWDED_BELOW, this.camera.size);
    this.svg.classed("crowded", shrink < CROWDED_BELOW).style("--weight", Math.max(0.55, shrink).toFixed(1));
    this.drawLinks(network.links, focus);
    this.drawStubs(stubs, focus);
    this.drawNodes(network.nodes, focus);
    this.drawLabels(labels);
  }
}
