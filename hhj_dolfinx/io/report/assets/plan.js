// The plan: contours, the model's symbols and labels, with axes, zoom and the value under the pointer.
// The page's points are measured from `meta.origin`; only the axes and the readout add it.

const MARGIN = { left: 62, right: 92, top: 8, bottom: 38 };
const pairs = (flat) => d3.range(0, flat.length, 2).map((i) => [flat[i], flat[i + 1]]);

class Plan {
  constructor(results) {
    const { extent, origin, units } = results.meta,
      svg = d3.select("#plan");
    const whole = Math.max(svg.node().parentNode.clientWidth, 480);
    const width = whole - MARGIN.left - MARGIN.right,
      most = Math.max(innerHeight - 210, 300);
    const scale = Math.min((width - 40) / extent[0], (most - 40) / extent[1]);
    const height = Math.round(Math.max(scale * extent[1] + 40, 240));
    const centred = (k, size) => [-1, 1].map((side) => (extent[k] + (side * size) / scale) / 2);
    Object.assign(this, { results, meta: results.meta, svg, width, height });
    this.home = [
      d3.scaleLinear(centred(0, width), [0, width]),
      d3.scaleLinear(centred(1, height), [height, 0]),
    ];
    this.transform = d3.zoomIdentity;

    svg.attr("viewBox", [-MARGIN.left, -MARGIN.top, whole, height + MARGIN.top + MARGIN.bottom]);
    svg
      .append("clipPath")
      .attr("id", "frame")
      .append("rect")
      .attr("width", width)
      .attr("height", height);
    const framed = svg.append("g").attr("clip-path", "url(#frame)");
    this.image = framed.append("image").attr("preserveAspectRatio", "none");
    [this.symbols, this.labels] = [framed.append("g").attr("fill", "none"), framed.append("g")];
    this.axes = [svg.append("g").attr("transform", `translate(0,${height})`), svg.append("g")];
    this.key = svg.append("g").attr("transform", `translate(${width + 10},0)`);
    const title = (name) =>
      svg.append("text").attr("text-anchor", "middle").text(withUnit(name, units.length));
    title("x")
      .attr("x", width / 2)
      .attr("y", height + 33);
    title("y").attr("transform", `translate(-50,${height / 2}) rotate(-90)`);

    this.zoom = d3
      .zoom()
      .scaleExtent([1, 2000])
      .extent([
        [0, 0],
        [width, height],
      ]);
    this.zoom
      .translateExtent([
        [0, 0],
        [width, height],
      ])
      .on("zoom", ({ transform }) => {
        this.transform = transform;
        this.place();
        clearTimeout(this.pending);
        this.pending = setTimeout(() => this.paint(), 120);
      });
    svg.call(this.zoom).on("pointermove pointerdown", (event) => this.readAt(d3.pointer(event)));
    this.origin = origin;
    this.ruler = document.createElement("canvas").getContext("2d");
    this.ruler.font = "600 12px system-ui, sans-serif";
  }

  /** The scales from the plate to the picture. */
  get scales() {
    return [this.transform.rescaleX(this.home[0]), this.transform.rescaleY(this.home[1])];
  }

  zoomBy(factor) {
    this.svg.call(
      ...(factor ? [this.zoom.scaleBy, factor] : [this.zoom.transform, d3.zoomIdentity]),
    );
  }

  /** Shows a `field` of some `cases` at one `end`, with some `layers`. */
  show(choice) {
    const { field, cases, end } = (this.choice = choice);
    this.read = field.name && this.results.reader(field.name, cases, end, field.factor);
    this.lifted =
      this.read && this.meta.stored.contact && this.results.reader("contact", cases, "min");
    d3.select("#readout").text("").attr("data-value", null);
    this.paint();
  }

  paint() {
    const [x, y] = this.scales,
      fine = this.choice.cases.length > 12 ? 0.7 : Math.min(devicePixelRatio, 1.5);
    const [width, height] = [this.width, this.height].map((size) => Math.ceil(size * fine));
    const step = (x.invert(1) - x.invert(0)) / fine;
    const view = { x: x.invert(0) + step / 2, y: y.invert(0) - step / 2, step, width, height };
    const { address, bands } = contours(
      this.results,
      view,
      this.read,
      this.lifted,
      this.choice.layers.mesh,
      REINFORCEMENT.includes(this.choice.field.name),
    );
    this.painted = [x.invert(0), y.invert(0), step * width, step * height];
    this.image.attr("href", address);
    this.key.selectChildren().remove();
    if (bands) bands.key(this.key, Math.min(this.height, 420));
    this.place();
  }

  /** Puts all that is drawn where the zoom has it. */
  place() {
    const [x, y] = this.scales,
      [left, top, width, height] = this.painted;
    this.image.attr("x", x(left)).attr("width", x(left + width) - x(left));
    this.image.attr("y", y(top)).attr("height", y(top - height) - y(top));
    [x, y].forEach((scale, k) => {
      const world = scale.copy().domain(scale.domain().map((end) => end + this.origin[k]));
      const axis = [d3.axisBottom, d3.axisLeft]
        [k](world)
        .ticks([this.width / 100, this.height / 60][k]);
      this.axes[k].call(axis.tickFormat((value) => figure(value, 12))).attr("font-size", null);
    });
    const items = this.items(),
      line = d3
        .line(
          ([a]) => x(a),
          ([, b]) => y(b),
        )
        .digits(1);
    const bold = this.read ? 1 : 1.4;
    const outline = (item) =>
      item.lines.map((flat) => line(pairs(flat))).join("") +
      pairs(item.points)
        .map(([a, b]) => `M${x(a)} ${y(b)}${item.look.mark ?? "h0"}`)
        .join("");
    this.symbols
      .selectAll("path")
      .data(items)
      .join("path")
      .attr("d", outline)
      .attr("stroke", (item) => item.look.colour)
      .attr("stroke-width", (item) => bold * (item.filled ? 1 : item.look.width))
      .attr("stroke-dasharray", (item) => item.look.dashes)
      .attr("stroke-linecap", (item) => item.look.cap ?? "butt")
      .attr("fill", (item) =>
        item.filled && (!this.read || item.look.solid) ? item.look.colour : null,
      )
      .attr("fill-opacity", (item) => (item.look.solid ? 0.6 : 0.07))
      .attr("fill-rule", "evenodd");
    this.label(items);
    const looks = [...new Map(items.map((item) => [item.look.word, item.look])).values()];
    if (REINFORCEMENT.includes(this.choice.field.name))
      looks.push({ word: "no steel needed", colour: "#566070", sign: "□" });
    if (this.lifted) looks.push({ word: "lifted off", colour: "#566070", sign: "▨" });
    d3.select("#legend")
      .selectAll("span")
      .data(looks.filter((look) => look.word))
      .join("span")
      .style("color", (look) => look.colour)
      .text((look) => `${look.sign ?? "■"}\u00a0${look.word}\u2003`);
  }

  /** The symbols of the chosen cases. Loads show only in the model, unless they have a size. */
  items() {
    const loaded = new Set(this.choice.cases.flatMap((i) => this.meta.cases[i].loads));
    const lifts = new Set(this.choice.cases.map((i) => this.meta.cases[i].name));
    return this.meta.items.filter((item) =>
      "load" in item
        ? (!this.read || item.standing) && loaded.has(item.load)
        : !("lift" in item) || (this.read && lifts.has(item.lift)),
    );
  }

  /** The labels that are wanted, the most important first. */
  wanted(items) {
    const { field, cases, end, layers } = this.choice,
      wanted = [];
    const peaks = cases.map((i) => this.meta.cases[i].peaks[field.name]).filter(Boolean);
    const ends = [d3.least(peaks, (x) => x[0][0])?.[0], d3.greatest(peaks, (x) => x[1][0])?.[1]];
    const size = d3.max(ends, (x) => x && Math.abs(x[0]));
    ends.forEach((peak, k) => {
      if (
        peak &&
        Math.abs(peak[0]) > 1e-3 * size &&
        (cases.length === 1 || end !== ["max", "min"][k])
      ) {
        wanted.push({
          text: `${["min", "max"][k]} ${figure(field.factor * peak[0])}`,
          at: peak.slice(1),
          colour: "#000",
          ring: true,
        });
      }
    });
    if (this.read && layers.forces && this.meta.columns) {
      const forces = this.results.combined(this.meta.columns, cases);
      const labels = pairs(this.meta.columns.points).map((at, i) => {
        const force = d3.greatest(forces, (own) => ENDS[end](own[i]))[i];
        return { text: figure(force), at, colour: "#0b3866", size: Math.abs(force) };
      });
      wanted.push(...d3.sort(labels, (label) => -label.size));
    }
    for (const item of layers.names || !this.read ? items : []) {
      wanted.push(...item.labels.map(([text, ...at]) => ({ text, at, colour: item.look.colour })));
    }
    return wanted;
  }

  /** Each label takes the first free place round its point, or waits for a closer view. */
  label(items) {
    const [x, y] = this.scales,
      taken = [],
      rings = [];
    const inView = ({ at }) =>
      x(at[0]) >= 0 && y(at[1]) >= 0 && x(at[0]) <= this.width && y(at[1]) <= this.height;
    const wanted = this.wanted(items).filter(inView),
      crowded = wanted.length > 60;
    for (const label of wanted) {
      const px = x(label.at[0]),
        py = y(label.at[1]);
      if (label.ring) rings.push([px, py]);
      const text = label.text.length > 34 ? `${label.text.slice(0, 33)}…` : label.text;
      const w = this.ruler.measureText(text).width + 4,
        h = 16;
      const tries = [
        [4, -h - 2],
        [-w - 4, -h - 2],
        [4, 3],
        [-w - 4, 3],
        [-w / 2, -2 * h - 3],
        [-w / 2, h + 4],
      ];
      // Among many columns, only one fixed place says which of them a force belongs to.
      const free = tries
        .slice(0, "size" in label ? (crowded ? 1 : 4) : 6)
        .map(([dx, dy]) => [px + dx, py + dy])
        .find(
          ([a, b]) =>
            a >= 0 &&
            b >= 0 &&
            a + w <= this.width &&
            b + h <= this.height &&
            taken.every(
              (other) => a >= other.a + other.w || other.a >= a + w || Math.abs(other.b - b) >= h,
            ),
        );
      if (free) taken.push({ text, colour: label.colour, a: free[0], b: free[1], w });
    }
    this.labels
      .selectAll("circle")
      .data(rings)
      .join("circle")
      .attr("r", 4.5)
      .attr("fill", "none")
      .attr("stroke", "#000")
      .attr("stroke-width", 1.5)
      .attr("cx", ([a]) => a)
      .attr("cy", ([, b]) => b);
    this.labels
      .selectAll("text")
      .data(taken)
      .join("text")
      .attr("class", "label")
      .attr("font-weight", 600)
      .attr("x", (d) => d.a + 2)
      .attr("y", (d) => d.b + 12)
      .attr("fill", (d) => d.colour)
      .text((d) => d.text);
  }

  readAt([px, py]) {
    const [x, y] = this.scales,
      at = [x.invert(px), y.invert(py)],
      { field, cases } = this.choice;
    let value = null;
    if (this.read && px >= 0 && py >= 0 && px <= this.width && py <= this.height) {
      this.results.scan(...at, this.meta.size, 1, 1, (_, ...site) => (value = this.read(...site)));
    }
    const decimals = Math.min(Math.max(Math.ceil(-Math.log10(x.invert(1) - x.invert(0))), 0), 20);
    const world = at.map((own, k) => own + this.origin[k]);
    let text = `(${world.map((own) => d3.format(`.${decimals}f`)(own)).join(", ")})`;
    if (value !== null) {
      text += `: ${field.name} = ${figure(value)} ${field.unit}`;
      if (cases.length > 1) text += `, in ${this.meta.cases[this.read.governs].name}`;
    }
    d3.select("#readout")
      .text(text)
      .attr("data-x", world[0])
      .attr("data-y", world[1])
      .attr("data-value", value && value / field.factor);
  }
}
