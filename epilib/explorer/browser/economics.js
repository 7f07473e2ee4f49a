// The ICER table and the cost-effectiveness plane. The kernel makes the table, and the
// willingness to pay is applied here.

const PLANE = { width: 310, height: 250 };

// The same as epilib.best_strategy: the highest net benefit wins, and a tie goes to the cheaper.
function bestStrategy(rows, willingness) {
  const benefit = (row) => willingness * row.effect - row.cost;
  const frontier = rows.filter((row) => row.status === "ND");
  return frontier.reduce((best, row) => (benefit(row) > benefit(best) ? row : best));
}

function icerTable(setup, rows, best) {
  const heads = ["strategy", "cost", "effect", "ICER", "status"];
  const cells = (r) => [
    r.strategy.split(/(?<=\+)/).flatMap((part) => [part, html("wbr")]),
    ...[r.cost, r.effect, r.icer].map((x) => format(x)),
    setup.statuses[r.status][0],
  ];
  const line = (row) =>
    html(
      "tr",
      { class: row === best ? "best" : row.status === "ND" ? null : "dominated" },
      tableCells("td", cells(row)),
    );
  const head = html("tr", {}, tableCells("th", heads));
  return html("table", {}, html("thead", {}, head), html("tbody", {}, rows.map(line)));
}

// Explains the table's columns and statuses.
function glossary(setup, rows) {
  const statuses = Object.entries(setup.statuses).filter(([code]) =>
    rows.some((r) => r.status === code),
  );
  const terms = [
    ["cost", withUnit(setup.cost)],
    ["effect", withUnit(setup.effect)],
    ["ICER", "the cost of each further unit of effect, against the one before on the frontier"],
    ...statuses.map(([, explained]) => explained),
  ];
  return [
    terms.map(([term, text]) => note([html("b", {}, `${term}: `), text])),
    setup.hasLimits &&
      note(
        "Strategies that cannot keep the limits are left out. No control is listed for comparison, and may break them.",
      ),
  ];
}

// Draws each strategy's cost against its effect, with the frontier.
function plane(setup, rows, best, willingness) {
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
    return spot && svgText(spot[0], spot[1] + 3.5, "middle", row.strategy, { class: "point" });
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
      svg("title", {}, `${row.strategy}: ${setup.statuses[row.status][0]}`),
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

function economicsView(setup, onchange) {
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
    html("div", { class: "row spread" }, setup.controls.length > 1 && sets, verdict),
    price,
    html("div", { class: "pair" }, table, html("div", {}, figure, terms)),
  );
  let [loaded, rows, willingness, chosen] = [{}, [], 1, false];
  setChildren(table, note("Solving each strategy…"));
  const combined = () => sets.value === "all";

  function draw() {
    const best = bestStrategy(rows, willingness);
    setChildren(verdict, "Best at this price: ", html("b", {}, best.strategy));
    setChildren(table, icerTable(setup, rows, best), note(loaded.split));
    setChildren(terms, glossary(setup, rows));
    const legend = "Solid: the frontier. Dashed: the willingness to pay.";
    setChildren(figure, plane(setup, rows, best, willingness), html("div", { class: "legend" }, legend));
  }

  // The slider spans the frontier's ratios. It starts among them, and then only the user moves it.
  function fitPriceSlider() {
    const ratios = rows.map((row) => row.icer).filter((ratio) => ratio > 0);
    const [least, most] = ratios.length ? [ratios[0], ratios.at(-1)] : [1, 1];
    if (!chosen) willingness = roundTo(Math.sqrt(least * most) * (least === most ? 2 : 1), 2);
    chosen ||= ratios.length > 0;
    const meaning = `the most cost that is worth one unit of ${withUnit(setup.effect)}`;
    const spec = { name: "willingness to pay", meaning, value: willingness, log: true };
    const row = slider({ ...spec, low: least / 10, high: most * 10 }, (value) => {
      [willingness, chosen] = [Math.max(value, 0), true];
      row.show(willingness);
      draw();
    });
    setChildren(price, row.element);
  }

  return {
    element,
    combined,
    willingness: () => willingness,
    isUpToDate: (run) => loaded.run === run && loaded.combined === combined(),
    load(given) {
      [loaded, rows] = [given, given.rows];
      if (rows.length) {
        fitPriceSlider();
        return draw();
      }
      [price, verdict, figure, terms].forEach((part) => setChildren(part));
      setChildren(table, html("p", { class: "message" }, given.message));
    },
  };
}
