// The chosen node: its state, ports, path to the root and other facts.

import {classes, join, write} from "./dom.js";
import {pathToRoot} from "./paths.js";
import {linkText, numberOf, portText, printable, problemText, stateText, timeText} from "./words.js";

const FINDERS = new Map([["lldp", "LLDP"], ["neighbour-table", "a neighbour table"]]);

function portState({port, link}) {
  const state = link ? linkText(link) || "up" : port.state === "up" ? "up" : "no carrier";
  return [port.edge && "edge", !link && port.drained && "drained", state].filter(Boolean).join(", ");
}

function showPorts(node, onChoose) {
  const ends = [...node.ends, ...node.idlePorts].sort((a, b) => a.port.number - b.port.number);
  const rows = join(d3.select("#ports tbody"), "tr", ends, added => {
    added.append("td");
    added.append("td").append("button").on("click", end => onChoose(end.peer));
    added.append("td");
    added.append("td");
  });
  const column = number => rows.select(`td:nth-child(${number})`);
  rows.attr("class", ({link}) => link ? classes({[link.state]: true, tree: link.isTree}) : null);
  write(column(1), end => portText(end.port));
  write(rows.select("button").property("hidden", end => !end.peer), end => end.peer ? end.peer.label : "");
  write(column(3), end => end.far ? portText(end.far.port) : "");
  write(column(4), portState);
  d3.select("#ports").property("hidden", !ends.length);
}

function showPath(node, onChoose) {
  const hops = pathToRoot(node);
  const entries = join(d3.select("#path ol"), "li", hops,
    added => added.append("button").on("click", end => onChoose(end.peer)));
  write(entries.select("button"), end => end.peer.label);
  write(d3.select("#path h3"), node.isUp ? "Path to the root" : "Last path to the root");
  d3.select("#path").property("hidden", !hops.length);
}

function showFacts({facts}, network) {
  const labelOf = id => network.nodeById.has(id) ? network.nodeById.get(id).label : id;
  const rows = Object.entries({
    "Name": facts.name,
    "Number": numberOf(facts.id),
    "Kind": facts.kind,
    "ID": facts.id,
    "Datapath ID": facts.dpid,
    "Device type": facts.device_type,
    "Addresses": (facts.addresses || []).join(", "),
    "Found by": FINDERS.get(facts.found_by) || facts.found_by,
    "Last seen": facts.last_seen_ms && timeText(facts.last_seen_ms),
    "Commands": facts.takes_commands && "by knitctl --node",
  }).filter(row => row[1]).map(([id, value]) => ({id, text: printable(value)}));
  if (facts.parent)
    rows.push({id: "Parent", text: labelOf(facts.parent)}, {id: "Root", text: labelOf(facts.root)});
  const entries = join(d3.select("#facts"), "div", rows, added => {
    added.append("dt").text(row => row.id);
    added.append("dd");
  });
  write(entries.select("dd"), row => row.text);
}

// The node may be undefined. onChoose(node) is called for another that the user picks.
export function showDetails(node, network, onChoose) {
  d3.select("#hint").property("hidden", Boolean(node));
  d3.select("#details").property("hidden", !node);
  if (!node)
    return;
  const problems = node.problems.map((problem, id) => ({...problem, id}));
  d3.select("#details h2 path").attr({class: node.kind.classes, d: node.kind.shape});
  write(d3.select("#details h2 span"), node.label);
  write(d3.select("#state").attr("class", node.state), stateText(node));
  write(d3.select("#reason"), printable(node.facts.reason || ""));
  write(join(d3.select("#problems"), "li", problems).attr("class", "warning"), problemText);
  showPorts(node, onChoose);
  showPath(node, onChoose);
  showFacts(node, network);
}
