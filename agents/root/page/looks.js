// The marks of nodes, links and edge ports, for both the map and its legend. page.css styles the classes.

import {classes, join} from "./dom.js";
import {SHAPE_RADIUS} from "./kinds.js";

const BADGES = {down: "×", missing: "?"};

function commonMarks(item) {
  return {[item.state]: true, repaired: item.isUp && item.repairedAt};
}

export function nodeMarks(node) {
  return {
    ...commonMarks(node),
    agentless: node.facts.found_by,
    alarmed: node.isUp && node.links.some(link => link.state === "down"),
    troubled: node.problems.length,
  };
}

export function linkMarks(link) {
  const {wireless, drained, shared, tunnel} = link.facts;
  return {...commonMarks(link), tree: link.isTree, spare: link.isSpare, wireless, drained, shared, tunnel};
}

export function addNodeParts(groups) {
  groups.append("circle").attr({class: "halo", r: SHAPE_RADIUS + 8});
  groups.append("path");
  groups.append("g").attr({class: "badge", transform: "translate(9,-9)"});
}

// marksOf(node) gives its classes as flags.
export function paintNodes(groups, marksOf) {
  const badgesOf = node => {
    const id = BADGES[node.state] || marksOf(node).troubled && "!";
    return id ? [{id}] : [];
  };
  groups.attr("class", node => classes({node: true, ...marksOf(node)}));
  groups.select("path").attr({class: node => node.kind.classes, d: node => node.kind.shape});
  join(groups.select(".badge"), "g", badgesOf, added => {
    added.append("circle").attr("r", 6.5);
    added.append("text").text(badge => badge.id);
  });
}

export function addLinkParts(groups) {
  groups.append("path").attr("class", "halo");
  groups.append("path").attr("class", "line");
}

// A line from the origin to the right, with a socket at its end.
export function stubPath(length) {
  return `M0,0H${length - 6}v-3h6v6h-6v-3`;
}
