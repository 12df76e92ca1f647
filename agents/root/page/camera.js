// Zoom and pan. Only distances grow with the zoom, not text, so zooming in makes room for labels.

const MARGIN = {x: 56, y: 44};
const [MIN_SCALE, MAX_FITTED_SCALE, MAX_SCALE] = [0.02, 2, 8];

export class Camera {
  constructor(svg, onMove) {
    this.svg = svg;
    this.onMove = onMove;
    this.isSteered = false; // by the user, since the last fit
    this.zoom = d3.behavior.zoom().scaleExtent([MIN_SCALE, MAX_SCALE]).on("zoom", () => {
      this.isSteered = true;
      onMove();
    });
    d3.select(svg).call(this.zoom).on("dblclick.zoom", null);
  }

  get scale() {
    return this.zoom.scale();
  }

  get size() {
    return this.svg.getBoundingClientRect();
  }

  toScreen({x, y}) {
    const [left, top] = this.zoom.translate();
    return {x: left + x * this.scale, y: top + y * this.scale};
  }

  fromScreen({x, y}) {
    const [left, top] = this.zoom.translate();
    return {x: (x - left) / this.scale, y: (y - top) / this.scale};
  }

  centreOn({x, y}, wantedScale = this.scale) {
    const {width, height} = this.size;
    const scale = Math.max(MIN_SCALE, Math.min(MAX_SCALE, wantedScale));
    this.zoom.scale(scale).translate([width / 2 - x * scale, height / 2 - y * scale]);
    this.isSteered = true;
    this.onMove();
  }

  panBy(right, down) {
    const {width, height} = this.size;
    this.centreOn(this.fromScreen({x: width / 2 - right, y: height / 2 - down}));
  }

  reveal(node) {
    const [{x, y}, {width, height}] = [this.toScreen(node), this.size];
    if (x < 0 || x > width || y < 0 || y > height)
      this.centreOn(node);
  }

  zoomBy(factor) {
    const {width, height} = this.size;
    this.centreOn(this.fromScreen({x: width / 2, y: height / 2}), this.scale * factor);
  }

  fit(nodes) {
    if (nodes.length) {
      const {width, height} = this.size;
      const [left, right] = d3.extent(nodes, node => node.x);
      const [top, bottom] = d3.extent(nodes, node => node.y);
      const scale = Math.min(MAX_FITTED_SCALE, (width - 2 * MARGIN.x) / (right - left + 1),
        (height - 2 * MARGIN.y) / (bottom - top + 1));
      this.centreOn({x: (left + right) / 2, y: (top + bottom) / 2}, scale);
    }
    this.isSteered = false;
  }
}
