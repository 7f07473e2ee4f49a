// The top row of numbers, and the table that compares them with those of a pinned run.

function figure(label, name, hint) {
  const [value, aside] = [html("b", { class: name }), html("small", { class: "aside" })];
  const element = html("div", { title: hint }, html("small", {}, label), value, aside);
  return { element, value, aside };
}

// A number is null if J could not be split into spending and health. The tab says what to do.
// Without a unit or other words from the problem, say where "cases" or "spending" comes from.
function explain(value, { unit, isOwn }, name, { described }) {
  if (value === null) return "unknown: see Cost-effectiveness";
  if (described.includes(name)) return unit;
  return isOwn ? `(as ${name}= counts it)` : `(the ${name === "cases" ? "health" : name} part of J)`;
}

// A problem with spending= counts the controls' cost in its own way, so the cost can exceed J.
const OWN_SPENDING =
  "The cost is counted separately for cost-effectiveness, by the problem's spending=. " +
  "It is not added to J, which has its own terms for the controls, such as price/2 · u².";

function headerView(setup, send) {
  const J = figure("J, to be minimised", "objective");
  const averted = figure(
    setup.effect.text,
    "averted",
    "The fall from the run without control, summed over time",
  );
  const cost = setup.cost.isOwn
    ? figure(`${setup.cost.text}, counted apart from J`, "spending", OWN_SPENDING)
    : figure(setup.cost.text, "spending", "The controls' part of J, summed over time");
  const r0 = figure("R₀", "r0", "The infections that one case causes, with no control");
  const solver = figure("solver", "status");
  const find = button("Compute R₀", () => send("compute_r0"));
  const optima = menu("optimum", [], (number) => send("select_optimum", Number(number)));
  const sweeps = html("span");
  solver.value.role = "status";
  solver.aside.append(sweeps, optima);
  const parts = [J, averted, cost, setup.hasR0 && r0, solver].map((part) => part.element);

  function loadOptima({ optima: found, optimum }) {
    const text = (value, k) => `${k ? "other" : "best"} optimum: ${format(value)}`;
    setChildren(optima, ...found.map((value, k) => html("option", { value: k }, text(value, k))));
    [optima.value, optima.hidden, sweeps.hidden] = [optimum, found.length < 2, found.length > 1];
  }

  return {
    element: html("header", { class: setup.hasR0 ? "figures with-r0" : "figures" }, parts),
    load(run) {
      J.value.textContent = format(run.objective, 7);
      J.aside.textContent = `${format(run.without, 7)} without control`;
      averted.value.textContent = format(run.averted, 5);
      const share = format((100 * run.averted) / run.burden, 3);
      const whole = run.burden > 0 ? `${share}% of ${format(run.burden, 5)} ` : "";
      averted.aside.textContent = whole + explain(run.averted, setup.effect, "cases", setup);
      cost.aside.textContent = explain(run.spending, setup.cost, "spending", setup);
      cost.value.textContent = format(run.spending, 5);
      setChildren(r0.value, run.r0 || !setup.space ? format(run.r0?.value, 3) : find);
      r0.aside.textContent = run.r0?.value === null ? "none was found" : "without control";
      r0.value.title = r0.aside.title = run.r0?.note ?? "";
      sweeps.textContent = run.sweeps ? `${run.sweeps} sweep${run.sweeps === 1 ? "" : "s"}` : "";
      loadOptima(run);
    },
    showStatus(status, isCaution) {
      if (solver.value.textContent !== status) solver.value.textContent = status;
      solver.value.classList.toggle("caution", isCaution);
    },
  };
}

function comparison(run) {
  const { pinned, differences } = run;
  if (!pinned) return [];
  const numbers = [
    ["J", "objective"],
    ["averted", "averted"],
    ["controls' cost", "spending"],
  ].map(([label, key]) => [label, format(pinned[key], 6), format(run[key], 6)]);
  const row = (cells, kind) => html("tr", { class: kind }, tableCells("td", cells));
  const rows = [numbers.map((cells) => row(cells)), differences.map((c) => row(c, "differs"))];
  return [
    html("table", {}, html("tr", {}, tableCells("th", ["", "pinned", "now"])), rows),
    !differences.length && note("No value differs yet. Change one to compare."),
  ];
}
