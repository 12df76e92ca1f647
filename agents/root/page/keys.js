// The keyboard on the map. The nodes themselves are stops for Tab.

const PAN_STEP = 60;
const PANS = {ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1]};
const ZOOMS = {"+": 1.5, "=": 1.5, "-": 1 / 1.5};

function nodeAt({target}) {
  return target.matches("#map .node") ? d3.select(target).datum() : null;
}

// The listener has onPoint(node or null), onOpen(node) and onClose().
export function watchKeys(camera, listener) {
  const actionFor = event => {
    const [{key, target}, node] = [event, nodeAt(event)];
    if (key === "Escape")
      return listener.onClose;
    if (target.closest("input, aside"))
      return null;
    if (key in PANS)
      return () => camera.panBy(...PANS[key].map(sign => sign * PAN_STEP));
    if (key in ZOOMS)
      return () => camera.zoomBy(ZOOMS[key]);
    return node && ["Enter", " "].includes(key) && (() => listener.onOpen(node));
  };
  document.addEventListener("keydown", event => {
    const action = !event.ctrlKey && !event.altKey && !event.metaKey && actionFor(event);
    if (action) {
      // In the search box, Escape also clears the text.
      if (event.key !== "Escape")
        event.preventDefault();
      action();
    }
  });
  document.addEventListener("focusin", event => {
    const node = nodeAt(event);
    if (node && event.target.matches(":focus-visible")) {
      camera.reveal(node);
      listener.onPoint(node);
    }
  });
  document.addEventListener("focusout", event => nodeAt(event) && listener.onPoint(null));
}
