// Finds nodes by what a user types.

import {numberOf} from "./words.js";

const byLabel = new Intl.Collator("en", {numeric: true}).compare;

// Lower is better, and -1 is no match.
function rank({facts, label, state, portByNumber}, wanted) {
  const lower = texts => texts.filter(Boolean).map(text => text.toLowerCase());
  const number = numberOf(facts.id);
  // Otherwise 19 would also find node 25, whose ID ends in 19.
  const isHexMeant = !number || wanted.includes(":") || wanted.length > 8;
  const names = lower([facts.name, label]);
  const keys = [...names, ...lower([number, ...facts.addresses || []]),
    ...lower(isHexMeant ? [facts.id, facts.dpid] : [])];
  const others = lower([facts.kind, ...[...portByNumber.values()].map(port => port.name)]);
  return [
    names.includes(wanted),
    keys.includes(wanted),
    keys.some(key => key.startsWith(wanted)),
    state === wanted || [...keys, ...others].some(text => text.includes(wanted)),
  ].indexOf(true);
}

// Returns the matches, best first, or null if nothing is asked.
export function search(nodes, text) {
  const wanted = text.trim().toLowerCase();
  if (!wanted)
    return null;
  return nodes.map(node => ({node, rank: rank(node, wanted)}))
    .filter(match => match.rank >= 0)
    .sort((a, b) => a.rank - b.rank || byLabel(a.node.label, b.node.label))
    .map(match => match.node);
}
