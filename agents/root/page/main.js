// Joins the feed, the network and the views, and holds what the user has in focus.

import {Camera} from "./camera.js";
import {showDetails} from "./details.js";
import {write} from "./dom.js";
import {Drawing} from "./drawing.js";
import {follow} from "./feed.js";
import {watchKeys} from "./keys.js";
import {arrange, placeNewcomers} from "./layout.js";
import {showKinds, showMarks} from "./legend.js";
import {showHistory} from "./log.js";
import {Network} from "./network.js";
import {showConnection, showHealth} from "./panels.js";
import {pathToRoot} from "./paths.js";
import {search} from "./search.js";

const EXPIRY_CHECK_MS = 500;

const svg = document.getElementById("map");
const findBox = document.getElementById("find");
const network = new Network();
const camera = new Camera(svg, redraw);
const drawing = new Drawing(svg, camera, {onPoint: point, onChoose: choose, onDrag: holdCamera});
let chosenId = null; // the choice outlasts the node's absence, as while the root restarts
let pointed = null;
let found = null;
let isDrawPending = false;

function chosenNode() {
  return network.nodeById.get(chosenId);
}

function surroundings(item) {
  return [item, ...(item.links || [item]).flatMap(link => [link, link.source, link.target])];
}

// What is pointed at adds to a choice or a search, and never hides it.
function draw() {
  const chosen = chosenNode();
  const path = chosen ? pathToRoot(chosen).flatMap(end => [end.link, end.peer]) : [];
  const asked = chosen ? [...surroundings(chosen), ...path] : found;
  const near = asked || pointed ? new Set([...asked || [], ...pointed ? surroundings(pointed) : []]) : null;
  isDrawPending = false;
  drawing.draw(network, {near, chosen, path: new Set(path)});
}

function redraw() {
  if (!isDrawPending)
    requestAnimationFrame(draw);
  isDrawPending = true;
}

function point(item) {
  if (item !== pointed)
    redraw();
  pointed = item;
}

function holdCamera() {
  camera.isSteered = true;
  redraw();
}

function showFocus() {
  found = search(network.nodes, findBox.value);
  write(d3.select("#found"), found ? `${found.length} found` : "");
  showDetails(chosenNode(), network, open);
  redraw();
}

function choose(node) {
  chosenId = node && node.id;
  pointed = null;
  showFocus();
  if (node)
    d3.selectAll("aside, #details").property("scrollTop", 0);
}

function goTo(node) {
  choose(node);
  if (camera.isSteered || camera.scale < 1)
    camera.centreOn(node, Math.max(camera.scale, 1));
}

// Takes the keyboard to the node's details, and close() takes it back.
function open(node) {
  goTo(node);
  document.querySelector("#details h2").focus();
}

function close() {
  if (document.activeElement.closest("#details"))
    drawing.focusOn(chosenNode());
  choose(null);
}

function aspect() {
  return camera.size.width / camera.size.height || 1;
}

function takeReport(report) {
  network.take(report);
  placeNewcomers(network, aspect());
  if (!network.nodes.includes(pointed) && !network.links.includes(pointed))
    pointed = null;
  showConnection(true);
  showHealth(network, open);
  showKinds(network.nodes);
  showHistory(report.history);
  showFocus();
  if (!camera.isSteered)
    camera.fit(network.nodes);
}

function goToNextMatch() {
  if (found && found.length)
    goTo(found[(found.indexOf(chosenNode()) + 1) % found.length]);
}

d3.select("#zoom-in").on("click", () => camera.zoomBy(1.5));
d3.select("#zoom-out").on("click", () => camera.zoomBy(1 / 1.5));
d3.select("#fit").on("click", () => camera.fit(network.nodes));
d3.select("#arrange").on("click", () => {
  arrange(network, aspect());
  camera.fit(network.nodes);
});
d3.select("#close").on("click", close);
findBox.addEventListener("input", () => choose(null));
findBox.addEventListener("keydown", event => event.key === "Enter" && goToNextMatch());
watchKeys(camera, {onPoint: point, onOpen: open, onClose: close});
new ResizeObserver(() => camera.isSteered ? redraw() : camera.fit(network.nodes)).observe(svg);
setInterval(() => network.expire() && redraw(), EXPIRY_CHECK_MS);
showMarks();
follow({onReport: takeReport, onLoss: () => showConnection(false)});
