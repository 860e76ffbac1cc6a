// Line charts: the diagrams of beams and cuts, and the convergence.

/** Adds a figure with axes to a selection, and returns the group to draw in. */
function chart(parent, caption, x, y, titles, formats) {
  const own = parent.append("figure"),
    [width, height] = [330, 150];
  own.append("figcaption").text(caption);
  const svg = own.append("svg").attr("viewBox", [-78, -8, width + 98, height + 46]);
  svg.attr("role", "img").attr("aria-label", `${caption}: ${titles[1]}`);
  const axes = [
    d3.axisBottom(x.range([0, width])).tickSize(-height),
    d3.axisLeft(y.range([height, 0])).tickSize(-width),
  ];
  axes.forEach((axis, k) => {
    const group = svg.append("g").attr("transform", `translate(0,${k ? 0 : height})`);
    const logarithmic = "base" in axis.scale(); // it then labels only some of its ticks
    group.call(logarithmic ? axis.ticks(5, formats[k]) : axis.ticks(5).tickFormat(formats[k]));
    group.attr("font-size", null);
    group.selectAll("line,path").attr("stroke", "#dde3ea");
  });
  const title = (text) => svg.append("text").attr("text-anchor", "middle").text(text);
  title(titles[0])
    .attr("x", width / 2)
    .attr("y", height + 32);
  title(titles[1]).attr("transform", `translate(-66,${height / 2}) rotate(-90)`);
  return svg.append("g").attr("stroke", "#1b5a9c").attr("stroke-width", 1.5).attr("fill", "none");
}

/** The diagrams of some cases. Those of an envelope are bands, from the least to the greatest. */
function drawDiagrams(results, cases, title) {
  const parent = d3.select("#diagrams"),
    plain = (value) => figure(value, 6);
  parent.selectChildren().remove();
  for (const diagram of results.meta.diagrams) {
    const s = Array.from(results.floats(diagram.s)),
      lines = results.combined(diagram, cases);
    const spacing = d3.median(d3.pairs(s, (a, b) => b - a));
    const rows = s.flatMap((at, i) => {
      if (lines.some((line) => Number.isNaN(line[i]))) return [null];
      const row = [at, ...d3.extent(lines, (line) => line[i])];
      return at - s[i - 1] > 1.5 * spacing ? [null, row] : [row]; // a cut may cross an opening
    });
    const reach = d3.extent([0, ...rows.flatMap((row) => row?.slice(1) ?? [])]);
    const x = d3.scaleLinear([0, diagram.length], []),
      y = d3.scaleLinear(reach[0] < reach[1] ? reach : [-1, 1], []).nice();
    const titles = [
      withUnit("Distance along it", results.meta.units.length),
      withUnit(diagram.title, diagram.unit),
    ];
    const group = chart(parent, `${diagram.name} — ${title}`, x, y, titles, [plain, plain]);
    const area = d3.area(
      (row) => x(row[0]),
      (row) => y(cases.length > 1 ? row[1] : 0),
      (row) => y(row[2]),
    );
    area.defined(Boolean).digits(1);
    group
      .append("path")
      .attr("d", `M0 ${y(0)}H${x.range()[1]}`)
      .attr("stroke", "#566070")
      .attr("stroke-width", 0.7);
    group.append("path").attr("d", area(rows)).attr("fill", "#1b5a9c22").attr("stroke", "none");
    group
      .append("path")
      .attr("d", area.lineY1()(rows) + (cases.length > 1 ? area.lineY0()(rows) : ""));
  }
}

function drawConvergence(history) {
  const steps = history.filter(([, error]) => error > 0);
  if (steps.length < 2) return;
  const [x, y] = [0, 1].map((k) =>
    d3
      .scaleLog(
        d3.extent(steps, (step) => step[k]),
        [],
      )
      .nice(),
  );
  const formats = [(cells) => figure(cells), (error) => `${figure(100 * error)}\u202f%`];
  const group = chart(d3.select("#convergence"), "Convergence", x, y, ["Cells", "Error"], formats);
  const points = steps.map(([cells, error]) => [x(cells), y(error)]);
  group.append("path").attr("d", d3.line()(points));
  group
    .selectAll("circle")
    .data(points)
    .join("circle")
    .attr("r", 2)
    .attr("cx", ([a]) => a)
    .attr("cy", ([, b]) => b);
}
