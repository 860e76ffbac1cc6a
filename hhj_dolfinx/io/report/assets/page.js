// Ties the controls to the plan and the diagrams. Users' names only ever become text nodes.

async function start() {
  const results = await Results.read(),
    { views, fields, history } = results.meta;
  const element = (id) => document.getElementById(id);
  element("viewer").hidden = false;
  const plan = new Plan(results);
  let drawn = null;

  function update() {
    const view = views[element("case").value],
      field = fields[element("field").value];
    const layers = Object.fromEntries(
      ["forces", "names", "mesh"].map((id) => [id, element(id)?.checked]),
    );
    const end = element("end"),
      several = view.cases.length > 1 && Boolean(field.name);
    end.hidden = !several;
    const caption = [withUnit(field.title, field.unit), view.title];
    if (several) caption.push(end.selectedOptions[0].text);
    if (layers.forces && field.name)
      caption.push(withUnit("column forces", results.meta.units.force));
    element("caption").textContent = caption.filter(Boolean).join(" — ");
    plan.show({ field, cases: view.cases, end: end.value, layers });
    if (view !== drawn) drawDiagrams(results, (drawn = view).cases, view.title);
  }

  /** Copies the plan of each design moment of the chosen case, for the printer. */
  function copyDesignPlans() {
    const chosen = [element("field").value, element("end").value],
      copies = d3.select("#printed").html("");
    for (const name of REINFORCEMENT.filter((x) => results.meta.leading?.includes(x))) {
      element("field").value = fields.findIndex((field) => field.name === name);
      element("end").value = "size";
      update();
      const copy = element("plan").parentNode.cloneNode(true);
      copy.querySelectorAll("[id]").forEach((node) => node.removeAttribute("id"));
      copies.node().append(copy);
    }
    [element("field").value, element("end").value] = chosen;
    update();
  }

  addEventListener("beforeprint", copyDesignPlans);
  d3.select(".controls").on("change", update);
  d3.selectAll("[data-zoom]").on("click", ({ target }) => plan.zoomBy(+target.dataset.zoom));
  update();
  drawConvergence(history);
}

start().catch((error) => {
  const text = `This browser cannot draw the plan (${error.message}). The tables are complete.`;
  d3.select("#viewer").attr("hidden", null).attr("class", "bad").text(text);
  throw error;
});
