// Draws the network in the SVG, in screen coordinates.

import {SHAPE_RADIUS} from "./kinds.js";
import {placeLabels} from "./labels.js";
import {LINK_LENGTH} from "./layout.js";

const LINK_SPACING = 26;
const LOOP_SIZE = 62;
const MIN_SHRINK = 0.45;
const CROWDED_BELOW = 0.8;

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

function classes(flags) {
  return Object.keys(flags).filter(name => flags[name]).join(" ");
}

function marks(item, near) {
  return {
    failed: item.failedAt,
    repaired: item.repairedAt && !item.failedAt,
    near: near && near.has(item),
    dim: near && !near.has(item),
  };
}

export class Drawing {
  // The listener has onHover(node or link or null), onChoose(node or null) and onDrag().
  constructor(svg, camera, listener) {
    this.svg = d3.select(svg);
    this.camera = camera;
    this.listener = listener;
    this.drag = d3.behavior.drag()
      .origin(node => node.screen)
      .on("dragstart", () => d3.event.sourceEvent.stopPropagation())
      .on("drag", node => {
        Object.assign(node, camera.fromScreen(d3.event));
        listener.onDrag();
      });
    this.watchClicks(svg);
  }

  // The end of a drag or a pan is a click to the browser, but not to the user.
  watchClicks(svg) {
    let pressed = null;
    svg.addEventListener("pointerdown", event => {
      pressed = event;
    });
    svg.addEventListener("click", event => {
      const group = event.target.closest(".node");
      if (pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) < 5)
        this.listener.onChoose(group && d3.select(group).datum());
    });
  }

  join(layer, items, fill) {
    const groups = this.svg.select(layer).selectAll("g").data(items, item => item.id);
    groups.exit().remove();
    groups.enter().append("g")
      .attr("data-id", item => item.id)
      .on("mouseenter", item => this.listener.onHover(item))
      .on("mouseleave", () => this.listener.onHover(null))
      .call(fill);
    return groups;
  }

  drawLinks(links, near) {
    const groups = this.join("#links", links, added => {
      added.append("path").attr("class", "halo");
      added.append("path").attr("class", "line");
    });
    groups.attr("class", link => classes({
      link: true,
      tree: link.isTree,
      spare: !link.isTree && "parent" in link.source.facts && "parent" in link.target.facts,
      wireless: link.facts.wireless,
      ...marks(link, near),
    }));
    for (const part of [".halo", ".line"])
      groups.select(part).attr("d", link => link.route.path);
  }

  drawNodes(nodes, near, chosen) {
    const groups = this.join("#nodes", nodes, added => {
      added.call(this.drag).append("circle").attr({class: "halo", r: SHAPE_RADIUS + 8});
      added.append("path");
    });
    groups
      .attr("class", node =>
        classes({node: true, chosen: node === chosen, alarmed: node.alarmedAt, ...marks(node, near)}))
      .attr("transform",
        ({screen, radius}) => `translate(${screen.x},${screen.y}) scale(${radius / SHAPE_RADIUS})`);
    groups.select("path").attr({class: node => node.kind.classes, d: node => node.kind.shape});
  }

  drawLabels(labels) {
    const groups = this.svg.select("#labels").selectAll("g").data(labels, label => label.key);
    const added = groups.enter().append("g");
    added.append("rect").attr("rx", 4);
    added.append("text");
    groups.exit().remove();
    groups
      .attr("class", label => classes({[label.type]: true, failed: label.item.failedAt}))
      .attr("transform", label => `translate(${label.x},${label.y})`);
    groups.select("text").text(label => label.text);
    groups.select("rect").attr({
      x: label => -label.width / 2,
      y: label => -label.height / 2,
      width: label => label.width,
      height: label => label.height,
    });
  }

  // `near` is the set of nodes and links in focus, or null for all.
  draw(network, near, chosen) {
    const shrink = Math.max(MIN_SHRINK, Math.min(1, this.camera.scale * LINK_LENGTH / 70));
    for (const node of network.nodes) {
      node.screen = this.camera.toScreen(node);
      node.radius = SHAPE_RADIUS * (node.facts.kind === "root" ? Math.max(0.8, shrink) : shrink);
    }
    for (const link of network.links)
      link.route = routeOf(link);
    const labels = placeLabels(network, near, shrink < CROWDED_BELOW, this.camera.size);
    this.svg.classed("crowded", shrink < CROWDED_BELOW).style("--weight", Math.max(0.55, shrink).toFixed(1));
    this.drawLinks(network.links, near);
    this.drawNodes(network.nodes, near, chosen);
    this.drawLabels(labels);
  }
}
