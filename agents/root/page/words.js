// Text for people. Names come from the network, so they reach the page only as text nodes.

const MAX_LABEL_LENGTH = 22;
const INVISIBLE = /[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}]/gu;
const PILED_ACCENTS = /(\p{M}{3})\p{M}+/gu;

const day = d3.time.format("%Y-%m-%d");
const clock = d3.time.format("%H:%M:%S");

// Without what could reorder, hide or cover the text around it.
export function printable(text) {
  return String(text).replace(INVISIBLE, "\ufffd").replace(PILED_ACCENTS, "$1");
}

// Keeps a right-to-left name from drawing the words beside it into its order.
export function isolated(text) {
  return `\u2068${text}\u2069`;
}

// A small ID as a decimal number, which is how people give it. Otherwise "".
export function numberOf(id) {
  return /^(00:){3}..:..:..$/.test(id) ? String(parseInt(id.replace(/:/g, ""), 16)) : "";
}

export function shortId(id) {
  return numberOf(id) || id.slice(-8);
}

export function shortName(name) {
  const letters = [...printable(name || "").trim()];
  return letters.length > MAX_LABEL_LENGTH ? `${letters.slice(0, MAX_LABEL_LENGTH - 1).join("")}…`
    : letters.join("");
}

export function nodeLabel({id, kind, name}) {
  return shortName(name) || `${printable(kind || "node")} ${shortId(id || "")}`;
}

// Port 0 is the unknown port of a device that runs no agent.
export function portText({number, name}) {
  if (!number)
    return "–";
  return name ? `${number} (${isolated(shortName(name))})` : String(number);
}

export function problemText({node, port, text}) {
  const where = port ? `port ${portText(node.portByNumber.get(port) || {number: port})}: ` : "";
  return where + printable(text);
}

// In the browser's time zone, and with the date unless that is today.
export function timeText(unixMs) {
  const [time, today] = [new Date(unixMs), new Date(Date.now())];
  return day(time) === day(today) ? clock(time) : `${day(time)} ${clock(time)}`;
}

// Of a node or a link.
export function stateText({state, facts}) {
  return facts.since_ms ? `${state} since ${timeText(facts.since_ms)}` : state;
}

function delayText(microseconds) {
  if (typeof microseconds !== "number")
    return "";
  return microseconds < 1000 ? `${microseconds} µs` : `${Number((microseconds / 1000).toPrecision(3))} ms`;
}

// All that is known of a link but its ends. It may be "".
export function linkText(link) {
  if (!link.isUp)
    return stateText(link);
  const traits = ["wireless", "shared", "tunnel", "drained"].filter(trait => link.facts[trait]);
  return [...traits, delayText(link.facts.delay_us)].filter(Boolean).join(", ");
}

export function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
