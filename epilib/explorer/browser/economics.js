// The ICER table and the cost-effectiveness plane. The kernel makes the table, and the
// willingness to pay is applied here.

const PLANE = { width: 310, height: 250 };

// As epilib.best_strategy: the highest net benefit, and of equals the cheapest.
function bestOf(rows, willingness) {
  const benefit = (row) => willingness * row.effect - row.cost;
  const frontier = rows.filter((row) => row.status === "ND");
  return frontier.reduce((best, row) => (benefit(row) > benefit(best) ? row : best));
}

function icerTable(fixed, rows, best) {
  const heads = ["strategy", "cost", "effect", "ICER", "status"];
  const cells = (r) => [
    r.strategy.split(/(?<=\+)/).flatMap((part) => [part, html("wbr")]),
    ...[r.cost, r.effect, r.icer].map((x) => format(x)),
    fixed.statuses[r.status][0],
  ];
  const line = (row) =>
    html(
      "tr",
      { class: row === best ? "best" : row.status === "ND" ? null : "dominated" },
      cellsOf("td", cells(row)),
    );
  const head = html("tr", {}, cellsOf("th", heads));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows.map(line)));
}

function glossary(fixed, rows) {
  const statuses = Object.entries(fixed.statuses).filter(([code]) =>
    rows.some((r) => r.status === code),
  );
  const terms = [
    ["cost", `${withUnit(fixed.cost)} ${fixed.cost.basis}`],
    ["effect", `${withUnit(fixed.effect)} ${fixed.effect.basis}`],
    ["ICER", "the cost of each further unit of effect, against the one before on the frontier"],
    ...statuses.map(([, explained]) => explained),
  ];
  return [
    terms.map(([term, text]) => note([html("b", {}, `${term}: `), text])),
    fixed.hasLimits &&
      note(
        "Strategies that cannot keep the limits are left out. No control is listed for comparison, and may break them.",
      ),
  ];
}

function plane(fixed, rows, best, willingness) {
  const range = (key) => extent([rows.map((row) => row[key])], 0.1);
  const [[x0, x1], [y0, y1]] = [range("effect"), range("cost")];
  const frame = axes(PLANE, [x0, x1], [y0, y1], { x: "effect", y: "cost" });
  const at = (row) => [frame.x(row.effect), frame.y(row.cost)];
  const frontier = rows.filter((row) => row.status === "ND");

  // The line of equal net benefit through the best strategy, cut off at the axes.
  const reach = (cost) => clamp(best.effect + (cost - best.cost) / willingness, x0, x1);
  const ends = (willingness > 0 ? [y0, y1].map(reach) : [x0, x1]).map((effect) =>
    at({ effect, cost: best.cost + willingness * (effect - best.effect) }),
  );

  // Each name takes a free side of its dot, the frontier's first. Pointing at a dot gives the rest.
  const taken = rows.map((row) => [...at(row), 3]); // centre and half width
  const free = ([x, y], half) =>
    x - half > frame.left &&
    x + half < PLANE.width &&
    y < frame.bottom - 5 &&
    !taken.some(([a, b, c]) => Math.abs(a - x) < half + c && Math.abs(b - y) < 9.5);
  const names = [...new Set([best, ...frontier, ...rows])].map((row) => {
    const [[x, y], half] = [at(row), 3.5 * row.strategy.length];
    const sides = [
      [0, -11],
      [-half - 8, -2],
      [half + 8, 0],
      [-half, -11],
      [half + 3, -11],
      [0, 12],
    ];
    const spot = sides.map(([dx, dy]) => [x + dx, y + dy]).find((point) => free(point, half));
    if (spot) taken.push([...spot, half]);
    return spot && words(spot[0], spot[1] + 3.5, "middle", row.strategy, { class: "point" });
  });
  const dot = (row) =>
    svg(
      "circle",
      {
        cx: at(row)[0],
        cy: at(row)[1],
        r: row === best ? 5.5 : 4,
        class: row === best ? "best" : row.status,
      },
      svg("title", {}, `${row.strategy}: ${fixed.statuses[row.status][0]}`),
    );
  return svg(
    "svg",
    {
      viewBox: `0 0 ${PLANE.width} ${PLANE.height}`,
      role: "img",
      "aria-label": "cost against effect",
    },
    frame.elements,
    svg("path", {
      class: "line",
      style: "stroke:var(--line-0)",
      d: `M${frontier.map(at).join("L")}`,
    }),
    svg("path", { class: "line dashed", style: "stroke:var(--line-1)", d: `M${ends.join("L")}` }),
    rows.map(dot),
    names,
  );
}

function economicsView(fixed, onchange) {
  const [table, figure, price] = [
    html("div"),
    html("figure"),
    html("div", { class: "group price" }),
  ];
  const verdict = html("span", { class: "verdict" });
  const sets = menu(
    "strategies",
    [
      ["", "each ticked control added in turn"],
      ["all", "every combination of the ticked controls"],
    ],
    onchange,
  );
  const terms = html("div", { class: "terms" });
  const element = html(
    "div",
    { class: "economics" },
    html("div", { class: "row spread" }, fixed.controls.length > 1 && sets, verdict),
    price,
    html("div", { class: "pair" }, table, html("div", {}, figure, terms)),
  );
  let [loaded, rows, willingness, chosen] = [{}, [], 1, false];
  refill(table, note("Solving each strategy…"));
  const combined = () => sets.value === "all";

  function draw() {
    const best = bestOf(rows, willingness);
    refill(verdict, "Best at this price: ", html("b", {}, best.strategy));
    refill(table, icerTable(fixed, rows, best));
    refill(terms, glossary(fixed, rows));
    const legend = "Solid: the frontier. Dashed: the willingness to pay.";
    refill(figure, plane(fixed, rows, best, willingness), html("div", { class: "legend" }, legend));
  }

  // The slider spans the frontier's ratios. It starts among them, and then only the user moves it.
  function respan() {
    const ratios = rows.map((row) => row.icer).filter((ratio) => ratio > 0);
    const [least, most] = ratios.length ? [ratios[0], ratios.at(-1)] : [1, 1];
    if (!chosen) willingness = rounded(Math.sqrt(least * most) * (least === most ? 2 : 1), 2);
    chosen ||= ratios.length > 0;
    const meaning = `the most cost that is worth one unit of ${withUnit(fixed.effect)}`;
    const spec = { name: "willingness to pay", meaning, value: willingness, log: true };
    const row = slider({ ...spec, low: least / 10, high: most * 10 }, (value) => {
      [willingness, chosen] = [Math.max(value, 0), true];
      row.show(willingness);
      draw();
    });
    refill(price, row.element);
  }

  return {
    element,
    combined,
    holds: (run) => loaded.run === run && loaded.combined === combined(),
    load(given) {
      [loaded, rows] = [given, given.rows];
      if (rows.length) {
        respan();
        return draw();
      }
      [price, verdict, figure, terms].forEach((part) => refill(part));
      refill(table, html("p", { class: "message" }, given.message));
    },
  };
}
