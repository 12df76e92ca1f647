// The nodes and links on show: those on the root's map, and those that it remembers or expects.
// Each has its `facts` from the JSON, a `state`, and for a while after it comes up a `repairedAt`.

import {kindCalled} from "./kinds.js";
import {isolated, nodeLabel, shortId} from "./words.js";

const REPAIRED_MS = 6000;

// An expected device may be known only by its name.
function nodeKey(facts) {
  return facts.id || `name ${facts.name}`;
}

function linkKey(facts) {
  return [`${facts.source}/${facts.source_port}`, `${facts.target}/${facts.target_port}`].sort().join(" ");
}

// One end of a link. A node's `idlePorts`, which have no link, have just the first three members.
function endOf(link, near, far) {
  const [node, number] = [link[near], link.facts[`${near}_port`]];
  const port = {name: link.facts[`${near}_port_name`], ...node.portByNumber.get(number), number};
  return {id: `${link.id} ${near}`, node, port, link, peer: link[far]};
}

function leadsUp({node, port, peer, link}) {
  return node.facts.parent === peer.id && node.facts.parent_port === port.number && !link.facts.wireless;
}

function groupsOf(items, key) {
  return d3.nest().key(key).entries(items).map(group => group.values);
}

export class Network {
  constructor() {
    this.nodeById = new Map();
    this.linkByKey = new Map();
    this.nodes = [];
    this.links = [];
    this.problems = [];
    this.hasReport = false;
  }

  // Takes a network.json. A node or link that stays keeps its object.
  take(report) {
    this.nodeById = this.merge(this.nodeById, report, "nodes", nodeKey);
    this.linkByKey = this.merge(this.linkByKey, report, "links", linkKey);
    this.indexNodes();
    this.indexLinks();
    for (const node of this.nodes) {
      const linked = new Set(node.ends.map(end => end.port.number));
      node.idlePorts = [...node.portByNumber.values()].filter(port => !linked.has(port.number))
        .map(port => ({id: `${node.id}/${port.number}`, node, port}));
      node.uplink = node.ends.find(leadsUp);
    }
    this.problems = report.faults.problems.map(facts => ({...facts, node: this.nodeById.get(facts.id)}))
      .filter(problem => problem.node);
    this.problems.forEach(problem => problem.node.problems.push(problem));
    this.hasReport = true;
  }

  // Drops old marks of repair, and returns whether there were any.
  expire() {
    const old = [...this.nodes, ...this.links].filter(item => Date.now() - item.repairedAt > REPAIRED_MS);
    old.forEach(item => delete item.repairedAt);
    return old.length > 0;
  }

  merge(former, {topology, faults, awaited}, member, keyOf) {
    const items = new Map();
    for (const [list, fixedState] of [[topology, "up"], [awaited, "awaited"], [faults, null]]) {
      for (const facts of list[member]) {
        const [id, state] = [keyOf(facts), fixedState || facts.state];
        const item = former.get(id) || {id};
        if (this.hasReport && state === "up" && !["up", "awaited"].includes(item.state))
          item.repairedAt = Date.now();
        items.set(id, Object.assign(item, {facts, state, isUp: state === "up"}));
      }
    }
    return items;
  }

  indexNodes() {
    this.nodes = [...this.nodeById.values()].sort((a, b) => d3.ascending(a.id, b.id));
    for (const node of this.nodes) {
      const {kind, ports = []} = node.facts;
      Object.assign(node, {kind: kindCalled(kind), label: nodeLabel(node.facts), links: [], ends: []});
      Object.assign(node, {problems: [], portByNumber: new Map(ports.map(port => [port.number, port]))});
    }
    for (const namesakes of groupsOf(this.nodes, node => node.label).filter(group => group.length > 1)) {
      for (const node of namesakes.filter(namesake => namesake.facts.id))
        node.label = `${isolated(node.label)} ${shortId(node.id)}`;
    }
  }

  indexLinks() {
    for (const link of this.linkByKey.values()) {
      link.source = this.nodeById.get(link.facts.source);
      link.target = this.nodeById.get(link.facts.target);
    }
    this.links = [...this.linkByKey.values()].filter(link => link.source && link.target)
      .sort((a, b) => d3.ascending(a.id, b.id));
    for (const link of this.links) {
      const wasSpare = link.isSpare;
      link.ends = [endOf(link, "source", "target"), endOf(link, "target", "source")];
      link.ends.forEach((end, i) => end.node.ends.push(Object.assign(end, {far: link.ends[1 - i]})));
      new Set([link.source, link.target]).forEach(node => node.links.push(link));
      link.isTree = link.isUp && link.ends.some(leadsUp);
      link.isSpare = link.isUp && !link.isTree && link.ends.every(end => "parent" in end.node.facts);
      if (link.isTree && wasSpare)
        link.repairedAt = Date.now();
    }
    for (const parallels of groupsOf(this.links, link => [link.source.id, link.target.id].sort().join()))
      parallels.forEach((link, position) => Object.assign(link, {position, nParallels: parallels.length}));
  }
}

export function farEnd(link, node) {
  return link.source === node ? link.target : link.source;
}
