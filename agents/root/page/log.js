// The root's history, newest first.

import {join, write} from "./dom.js";
import {numberOf, printable, timeText} from "./words.js";

const TONES = {down: "bad", unreachable: "warning", up: "good", added: "good"};
const ID = /[0-9a-f]{2}(:[0-9a-f]{2})+/g;

// The root's sentence, with small IDs as numbers.
function textOf({event, text}) {
  const noun = event.startsWith("link") ? "node " : "";
  return printable(text).replace(ID, id => numberOf(id) ? noun + numberOf(id) : id);
}

export function showHistory(events) {
  // A root without a state folder may use a serial again after a restart.
  const items = events.map(event => ({...event, id: `${event.serial} ${event.time_ms}`})).reverse();
  const entries = join(d3.select("#log"), "li", items, added => {
    added.attr("class", ({event}) => TONES[event.split("-")[1]]).append("time");
    added.append("span").text(textOf);
  });
  write(entries.select("time"), event => timeText(event.time_ms));
}
