// Explains the kinds on the map, and every mark.

import {join, write} from "./dom.js";
import {KINDS, kindCalled} from "./kinds.js";
import {addLinkParts, addNodeParts, paintNodes, stubPath} from "./looks.js";

const NODE_MARKS = {
  down: "down",
  unreachable: "unreachable",
  missing: "missing",
  awaited: "awaited",
  alarmed: "has a link down",
  troubled: "has a problem",
  agentless: "runs no agent",
  repaired: "new or repaired",
  chosen: "chosen",
};
const LINK_MARKS = {
  tree: "control tree",
  spare: "other link",
  wireless: "wireless",
  shared: "shared segment",
  tunnel: "tunnel",
  drained: "drained",
  down: "down",
  unreachable: "unreachable",
  awaited: "awaited",
  repaired: "new or repaired",
  path: "path to the root",
};
const STUB_MARKS = {up: "edge port", down: "edge port, no carrier"};

// Returns the pictures, each with its mark as `state`.
function addEntries(list, marks, viewBox) {
  const entries = d3.select(list).selectAll("li")
    .data(Object.keys(marks).map(state => ({state, kind: kindCalled("switch")}))).enter().append("li");
  const pictures = entries.append("svg").attr("viewBox", viewBox).append("g");
  entries.append("span").text(({state}) => marks[state]);
  return pictures;
}

export function showMarks() {
  addEntries("#node-marks", NODE_MARKS, "-22 -22 44 44").call(addNodeParts)
    .call(paintNodes, ({state}) => ({[state]: true}));
  addEntries("#link-marks", LINK_MARKS, "0 -11 26 22").call(addLinkParts)
    .attr("class", ({state}) => `link ${state}`).selectAll("path").attr("d", "M2,0h22");
  addEntries("#stub-marks", STUB_MARKS, "-2 -11 26 22")
    .attr("class", ({state}) => `stub ${state}`).append("path").attr("d", stubPath(20));
  // On a small screen it would leave no room for the map.
  d3.select("#legend").property("open", matchMedia("(min-width: 761px) and (min-height: 561px)").matches);
}

export function showKinds(nodes) {
  const kinds = KINDS.map(kind => ({id: kind.name, kind, nodes: nodes.filter(node => node.kind === kind)}));
  const entries = join(d3.select("#kinds"), "li", kinds.filter(entry => entry.nodes.length), added => {
    added.append("svg").attr({class: "glyph", viewBox: "-14 -14 28 28"})
      .append("path").attr({class: ({kind}) => kind.classes, d: ({kind}) => kind.shape});
    added.append("span").text(entry => entry.id);
    added.append("span").attr("class", "count");
  });
  write(entries.select(".count"), entry => entry.nodes.filter(node => node.isUp).length);
}
