// The state of the whole network: the header, and the list of faults.

import {join, write} from "./dom.js";
import {counted, isolated, portText, problemText, stateText, timeText} from "./words.js";

const MAX_FAULTS_LISTED = 200;
const TITLE = document.title;

const inState = (items, state) => items.filter(item => item.state === state);

// Worst first. A link that is unreachable is left out, since the nodes at its ends say as much.
function faultsOf({nodes, links, problems}) {
  const endText = ({node, port}) =>
    isolated(node.label) + (port.number ? ` port\u00a0${portText(port)}` : "");
  const ofNodes = (state, tone) => ({
    tone, noun: "node", state,
    items: inState(nodes, state).map(node => ({id: node.id, node, title: node.label, text: stateText(node)})),
  });
  const ofLink = link => ({
    id: link.id, node: link.source.isUp ? link.source : link.target,
    title: link.ends.map(endText).join(" – "), text: stateText(link),
  });
  const ofProblem = (problem, i) =>
    ({id: `problem ${i}`, node: problem.node, title: problem.node.label, text: problemText(problem)});
  return [
    ofNodes("down", "bad"),
    {tone: "bad", noun: "link", state: "down", items: inState(links, "down").map(ofLink)},
    ofNodes("missing", "bad"),
    {tone: "warning", noun: "problem", state: "", items: problems.map(ofProblem)},
    ofNodes("unreachable", "warning"),
  ].filter(group => group.items.length);
}

function listFaults(faults, onChoose) {
  const entries = join(d3.select("#faults ul"), "li", faults.slice(0, MAX_FAULTS_LISTED), added => {
    added.append("button").on("click", fault => onChoose(fault.node));
    added.append("span");
  });
  const nMore = faults.length - MAX_FAULTS_LISTED;
  entries.attr("class", fault => fault.tone);
  write(entries.select("button"), fault => fault.title);
  write(entries.select("span"), fault => ` ${fault.text}`);
  write(d3.select("#faults p"), nMore > 0 ? `knitctl faults lists ${nMore} more.` : "");
  d3.select("#faults").property("hidden", !faults.length);
}

// onChoose(node) is called for a fault that the user picks.
export function showHealth(network, onChoose) {
  const groups = faultsOf(network);
  const faults = groups.flatMap(({tone, items}) => items.map(item => ({...item, tone})));
  const phrases = groups.map(({items, noun, state}) => `${counted(items.length, noun)} ${state}`.trim());
  const [nNodes, nLinks] = [network.nodes, network.links].map(items => inState(items, "up").length);
  const nAwaited = inState(network.nodes, "awaited").length;
  if (nAwaited)
    phrases.push(`${counted(nAwaited, "node")} awaited`);
  d3.select("header").attr("class", groups.length ? groups[0].tone : nAwaited ? "waiting" : "good");
  write(d3.select("#health"), phrases.join(", "));
  write(d3.select("#counts"), `${counted(nNodes, "node")}, ${counted(nLinks, "link")}`);
  d3.select("#empty").property("hidden", network.nodes.length > 0);
  document.title = faults.length ? `(${faults.length}) ${TITLE}` : TITLE;
  listFaults(faults, onChoose);
}

export function showConnection(isLive) {
  const [status, state] = [d3.select("#status"), isLive ? "live" : "disconnected"];
  if (status.classed(state))
    return;
  status.attr("class", state).text(state);
  d3.select("#lost").property("hidden", isLive).select("time").text(timeText(Date.now()));
  d3.select("body").classed("stale", !isLive);
  if (!isLive)
    document.title = `(disconnected) ${TITLE}`;
}
