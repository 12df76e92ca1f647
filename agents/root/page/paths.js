// The way from a node to the root. For a node that is not up, it is the last way known.

// The fewest hops to a node that is wanted, or null.
function hopsTo(start, isWanted) {
  const arrivals = new Map([[start, null]]);
  for (const node of arrivals.keys()) {
    if (isWanted(node)) {
      const hops = [];
      for (let end = arrivals.get(node); end; end = arrivals.get(end.node))
        hops.unshift(end);
      return hops;
    }
    for (const end of node.ends) {
      if (!arrivals.has(end.peer) && (end.link.isUp || !start.isUp))
        arrivals.set(end.peer, end);
    }
  }
  return null;
}

// Returns the link end by which each hop leaves. A device outside the control tree takes the shortest way
// to it, or else to a switch, since HDDP's root talks to the switches directly.
export function pathToRoot(start) {
  const hops = hopsTo(start, node => "parent" in node.facts || node.facts.kind === "root") ||
    hopsTo(start, node => node.facts.kind === "switch") || [];
  const passed = new Set();
  let node = hops.length ? hops[hops.length - 1].peer : start;
  for (; node.uplink && !passed.has(node); node = node.uplink.peer) {
    passed.add(node);
    hops.push(node.uplink);
  }
  return hops;
}
