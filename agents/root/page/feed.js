// Follows knit-root by polling. An event stream would hold one of the six connections that a browser allows
// to a host, for all its tabs together.

const POLL_MS = 250;
const REFRESH_MS = 5000; // delays change without a new revision
const MAX_BACKOFF_MS = 2000;
const LATE_MS = 4000;
const GIVE_UP_MS = 30000;

// Browsers slow the timers of a hidden tab, so its return ends the pause.
function pause(ms) {
  return new Promise(resolve => {
    document.onvisibilitychange = resolve;
    setTimeout(resolve, ms);
  });
}

// Gives null if it fails.
async function get(path, onLate) {
  const late = setTimeout(onLate, LATE_MS);
  const json = await fetch(path, {signal: AbortSignal.timeout(GIVE_UP_MS)})
    .then(reply => reply.ok ? reply.json() : null)
    .catch(() => null);
  clearTimeout(late);
  return json;
}

// Returns the revision that is on show afterwards and its time, or null if there is none.
async function poll(shown, {onReport, onLoss}) {
  let isLate = false;
  const latest = await get("revision.json", () => {
    isLate = true;
    onLoss();
  });
  const isCurrent = latest && shown && latest.revision === shown.revision;
  if (isCurrent && !isLate && performance.now() - shown.time < REFRESH_MS)
    return shown;
  const report = latest && await get("network.json", onLoss);
  // As a task of its own, so that an exception there cannot end the polling.
  setTimeout(report ? onReport : onLoss, 0, report);
  return report && {revision: report.revision, time: performance.now()};
}

// Calls onReport(report) with each network.json, and onLoss() whenever the root fails to answer in time.
export async function follow(listener, shown = null) {
  const start = performance.now();
  const next = await poll(shown, listener);
  // A large map or a busy root is asked less often.
  await pause(POLL_MS + Math.min(performance.now() - start, MAX_BACKOFF_MS));
  follow(listener, next);
}
