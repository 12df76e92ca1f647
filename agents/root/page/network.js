// The nodes and links on show: the latest topology, and for a while what has failed.
// Each has its `facts` from the JSON, and the times of its marks: failedAt, repairedAt and alarmedAt.

import {kindCalled} from "./kinds.js";
import {isolated, nodeLabel, shortId} from "./words.js";

const MARK_MS = {failedAt: 15000, repairedAt: 6000, alarmedAt: 6000};

function linkKey(facts) {
  return [`${facts.source}/${facts.source_port}`, `${facts.target}/${facts.target_port}`].sort().join(" ");
}

function leadsUp(child, port, parent) {
  return child.facts.parent === parent.id && child.facts.parent_port === port;
}

export class Network {
  constructor() {
    this.nodeById = new Map();
    this.linkByKey = new Map();
    this.nodes = [];
    this.links = [];
    this.hasTopology = false;
  }

  takeTopology(topology) {
    this.merge(this.nodeById, new Map(topology.nodes.map(facts => [facts.id, facts])));
    this.merge(this.linkByKey, new Map(topology.links.map(facts => [linkKey(facts), facts])));
    this.index();
    for (const link of this.links) {
      const {source, target, facts} = link;
      const isTree = !link.failedAt && !facts.wireless &&
        (leadsUp(source, facts.source_port, target) || leadsUp(target, facts.target_port, source));
      if (isTree && !link.isTree && this.hasTopology)
        link.repairedAt = Date.now();
      link.isTree = isTree;
    }
    this.hasTopology = true;
  }

  // Marks what may be over before the next topology is fetched.
  takeEvent(event) {
    if (event.event === "failure" && this.nodeById.has(event.id))
      this.nodeById.get(event.id).alarmedAt = Date.now();
    if (event.event === "link-added" && this.linkByKey.has(linkKey(event)))
      this.linkByKey.get(linkKey(event)).repairedAt = Date.now();
  }

  // Drops old marks, and with them what had failed. Returns whether there were any.
  expire() {
    let hasChanged = false;
    for (const items of [this.nodeById, this.linkByKey]) {
      for (const item of items.values()) {
        for (const mark of Object.keys(MARK_MS).filter(name => Date.now() - item[name] > MARK_MS[name])) {
          delete item[mark];
          if (mark === "failedAt")
            items.delete(item.id);
          hasChanged = true;
        }
      }
    }
    if (hasChanged)
      this.index();
    return hasChanged;
  }

  merge(items, factsById) {
    const now = Date.now();
    for (const item of items.values()) {
      if (!factsById.has(item.id) && !item.failedAt)
        item.failedAt = now;
    }
    for (const [id, facts] of factsById) {
      const item = items.get(id) || {id};
      if (this.hasTopology && (item.failedAt || !item.facts))
        item.repairedAt = now;
      delete item.failedAt;
      items.set(id, Object.assign(item, {facts}));
    }
  }

  index() {
    this.nodes = [...this.nodeById.values()];
    for (const node of this.nodes)
      Object.assign(node, {kind: kindCalled(node.facts.kind), label: nodeLabel(node.facts), links: []});
    for (const {values: namesakes} of d3.nest().key(node => node.label).entries(this.nodes)) {
      for (const node of namesakes.length > 1 ? namesakes : [])
        node.label = `${isolated(node.label)} ${shortId(node.id)}`;
    }
    for (const link of this.linkByKey.values()) {
      link.source = this.nodeById.get(link.facts.source);
      link.target = this.nodeById.get(link.facts.target);
      if (link.source && link.target)
        new Set([link.source, link.target]).forEach(node => node.links.push(link));
      else
        this.linkByKey.delete(link.id);
    }
    this.links = [...this.linkByKey.values()];
    const pairOf = link => [link.source.id, link.target.id].sort().join();
    for (const {values: parallels} of d3.nest().key(pairOf).entries(this.links))
      parallels.forEach((link, position) => Object.assign(link, {position, nParallels: parallels.length}));
  }
}

export function farEnd(link, node) {
  return link.source === node ? link.target : link.source;
}
