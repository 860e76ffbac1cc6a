// A field in bands of colour, pixel by pixel, and the key to them.

/** This part of what is in view may lie beyond each end of the scale. */
const PEAK_AREA = 3e-3;

class Bands {
  /** Round bands for some values, which a narrow peak does not wash out. */
  constructor(values, ramps) {
    const stride = Math.ceil(values.length / 60001);
    const sample = values.filter((value, i) => i % stride === 0 && !Number.isNaN(value)).sort();
    const [least = 0, most = 0] = d3.extent(values);
    let [low, high] = [PEAK_AREA, 1 - PEAK_AREA].map((p) => d3.quantileSorted(sample, p) ?? 0);
    const spread = Math.max(high - low, 1e-3 * most, -1e-3 * least),
      noise = 0.004 * spread;
    if (low - least < 0.15 * spread) low = least;
    if (most - high < 0.15 * spread) high = most;
    [low, high] = [low, high].map((end) => (Math.abs(end) > noise ? end : 0));
    if (high - low <= 1e-3 * Math.max(high, -low)) {
      const step = 10 ** Math.floor(Math.log10(Math.abs(low) || 10) - 1); // a constant gets one band
      this.edges = [+low.toPrecision(4) - step / 2, +low.toPrecision(4) + step / 2];
    } else {
      this.edges = d3.ticks(...d3.nice(low + noise / 9, high - noise / 9, 11), 11);
    }
    this.noise = noise / 10;
    const first = this.edges[0],
      last = this.edges.at(-1),
      size = Math.max(-first, last);
    const shade = (x) => d3.piecewise(d3.interpolateRgb, ramps[+(x > 0)])(Math.abs(x) / size);
    const inner = d3.pairs(this.edges, (a, b) => shade((a + b) / 2));
    this.beyond = [least < first - 2 * noise, most > last + 2 * noise];
    const outer = (colour, k) => (this.beyond[k] ? d3.rgb(colour).darker(1.5) : colour);
    this.colours = [outer(inner[0], 0), ...inner, outer(inner.at(-1), 1)].map((x) => d3.rgb(x));
  }

  /** The number of a value's colour. */
  of(value) {
    const edges = this.edges,
      band = Math.floor((value - edges[0]) / (edges[1] - edges[0])) + 1;
    return Math.min(Math.max(band, 0), edges.length);
  }

  /** Draws the key, `height` tall, into an SVG group. */
  key(group, height) {
    const edges = this.edges,
      y = d3.scaleLinear([edges[0], edges.at(-1)], [height - 14, 14]);
    d3.pairs(edges).forEach(([a, b], i) => {
      group
        .append("path")
        .attr("d", `M0 ${y(a)}h14V${y(b)}h-14z`)
        .attr("fill", this.colours[i + 1]);
    });
    const tips = [`M0 ${height - 14}h14l-7 12z`, "M0 14h14l-7 -12z"];
    for (const k of [0, 1].filter((k) => this.beyond[k])) {
      group.append("path").attr("d", tips[k]).attr("fill", this.colours.at(-k));
    }
    const shown = edges.filter((_, i) => height / edges.length > 15 || i % 2 === 0);
    const axis = d3
      .axisRight(y)
      .tickValues(shown)
      .tickFormat((x) => figure(x, 6));
    group.append("g").attr("transform", "translate(14,0)").call(axis).attr("font-size", null);
  }
}

/**
 * A picture of what `read` gives in a view, and its bands. It is hatched where `lifted` is negative.
 * If `zeroIsNone`, it is white where the value is zero.
 */
function contours(results, view, read, lifted, mesh, zeroIsNone) {
  const { x, y, step, width, height } = view;
  const values = new Float64Array(width * height).fill(NaN),
    hatched = new Uint8Array(values.length);
  results.scan(x, y, step, width, height, (pixel, cell, X, Y) => {
    values[pixel] = read ? read(cell, X, Y) : 0;
    if (lifted && ((pixel % width) + Math.floor(pixel / width)) % 9 < 2) {
      hatched[pixel] = lifted(cell, X, Y) < 0;
    }
  });
  const bands = read && new Bands(values, results.meta.ramps),
    blank = d3.rgb("#eef1f5"),
    white = d3.rgb("#fff");
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = canvas.getContext("2d"),
    image = context.createImageData(width, height);
  const codes = bands ? values.map((value) => bands.of(value)) : values;
  codes.forEach((code, i) => {
    if (Number.isNaN(code)) return;
    const none = zeroIsNone && Math.abs(values[i]) <= bands.noise;
    const { r, g, b } = none ? white : bands ? bands.colours[code] : blank;
    const crosses = (other) =>
      Math.abs(other - code) > 0 && bands.edges[Math.min(code, other)] !== 0;
    const contour = crosses(codes[i + 1]) || crosses(codes[i + width]); // at zero it would trace noise
    const dim = hatched[i] ? 0.55 : contour ? 0.86 : 1;
    image.data[4 * i] = r * dim;
    image.data[4 * i + 1] = g * dim;
    image.data[4 * i + 2] = b * dim;
    image.data[4 * i + 3] = 255;
  });
  context.putImageData(image, 0, 0);
  if (mesh) drawMesh(results, view, context);
  return { address: canvas.toDataURL(), bands };
}

function drawMesh(results, { x, y, step }, context) {
  const round = [
    [0, 0],
    [0.5, 0],
    [1, 0],
    [0.5, 0.5],
    [0, 1],
    [0, 0.5],
    [0, 0],
  ];
  Object.assign(context, { lineWidth: 0.4, strokeStyle: "#1c243099" });
  for (let cell = 0; cell < results.cells; cell++) {
    context.beginPath();
    for (const [X, Y] of round) {
      const [px, py] = results.point(cell, X, Y);
      context.lineTo((px - x) / step + 0.5, (y - py) / step + 0.5);
    }
    context.stroke();
  }
}
