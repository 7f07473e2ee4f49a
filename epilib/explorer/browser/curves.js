// Charts over time, with a cursor at the time on the maps. charts.py says what is in each.

const lineColour = (k) => `var(--line-${k % 9})`;
const ROLES = {
  "without control": { colour: "var(--faint)", kind: "dashed" },
  "with control": { colour: lineColour(1), kind: "" },
  "pinned run": { colour: lineColour(8), kind: "dotted" },
  limit: { colour: "var(--ink)", kind: "thin" },
};
const MIN_HEIGHT_FOR_LABEL = 110; // pixels of height from which a chart has room to name its time axis

function stroke({ role, colour }, d) {
  const style = `stroke:${colour ?? ROLES[role].colour}`;
  return svg("path", { d, class: `line ${ROLES[role].kind}`, style });
}

function legendOf(lines) {
  const keys = new Map();
  for (const line of lines) {
    const named = line.label && line.role === "with control";
    keys.set(named ? line.label : line.role, named ? line : { role: line.role });
  }
  if (keys.size === 1 && keys.has("with control")) return [];
  const sample = (line) => svg("svg", { viewBox: "0 0 16 8" }, stroke(line, "M0 4h16"));
  return [...keys].map(([text, line]) => html("span", {}, sample(line), text));
}

// One chart. It is drawn in pixels, so that its text keeps its size in a box of any shape.
function chart(setup, ontime) {
  const picture = svg("svg", { role: "img" });
  const [caption, legend] = [html("figcaption"), html("div", { class: "legend" })];
  const [box, cursor] = [html("div", { class: "box" }, picture), svg("path", { class: "cursor" })];
  let [lines, frame, size, last, now] = [[], null, null, 1, 0];

  function seek(event) {
    const share = (pointIn(picture, event).x - frame.left) / (frame.right - frame.left);
    if (event.buttons === 1) ontime(clamp(share, 0, 1) * last);
  }
  populate(picture, { onpointerdown: seek, onpointermove: seek }, []);

  function trace({ times, values }) {
    const points = Array.from(times, (time, i) => [frame.x(time), frame.y(values[i])]);
    const known = points.filter(([, y]) => Number.isFinite(y));
    return known.map(([x, y], i) => `${i ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`).join("");
  }

  function showTime(time) {
    now = time;
    if (frame) cursor.setAttribute("d", `M${frame.x(now)} ${frame.top}V${frame.bottom}`);
  }

  function draw() {
    if (!size?.width) return;
    last = Math.max(0, ...lines.map((line) => line.times.at(-1))) || 1;
    const labels = { x: size.height >= MIN_HEIGHT_FOR_LABEL && withUnit(setup.clock), whole: setup.wholeTimes };
    frame = axes(size, [0, last], extent(lines.map((line) => line.values)), labels);
    const paths = lines.map((line) => stroke(line, trace(line)));
    setChildren(picture, frame.elements, cursor, paths);
    showTime(now);
  }

  new ResizeObserver(([entry]) => {
    size = entry.contentRect;
    draw();
  }).observe(box);

  return {
    showTime,
    element: html("figure", { class: "chart" }, caption, box, legend),
    load(given, hasLegend) {
      const several = given.lines.filter((line) => line.role === "with control");
      lines = given.lines.map((line) => {
        const own = several.length > 1 && several.includes(line);
        return { colour: own ? lineColour(several.indexOf(line)) : null, ...line, ...points(line) };
      });
      const title = withUnit({ text: given.title, unit: given.unit });
      caption.textContent = caption.title = picture.ariaLabel = title;
      setChildren(legend, (hasLegend || several.some((line) => line.label)) && legendOf(lines));
      draw();
    },
  };
}

// A line arrives as one array of its times followed by its values.
function points(line) {
  const both = floats(line.points);
  return { times: both.subarray(0, both.length / 2), values: both.subarray(both.length / 2) };
}

// A box that holds any number of charts.
function chartsView(setup, ontime, kind) {
  const element = html("div", { class: `charts ${kind}` });
  let charts = [];
  return {
    element,
    load(given, hasLegends = true) {
      if (given.length !== charts.length) {
        charts = given.map(() => chart(setup, ontime));
        setChildren(element, ...charts.map((each) => each.element));
        element.dataset.count = Math.min(given.length, 3);
      }
      charts.forEach((each, k) => each.load(given[k], hasLegends));
    },
    showTime: (time) => charts.forEach((each) => each.showTime(time)),
  };
}

// The compartments and controls of the chosen place.
function curvesView(setup, ontime) {
  const [states, controls] = ["states", "controls"].map((kind) => chartsView(setup, ontime, kind));
  const names = new Map(setup.compartments);

  function combineCharts(charts, placeSuffix) {
    const units = new Set(charts.map((each) => each.unit));
    const lines = charts.flatMap((each, k) =>
      each.lines.map((line) => ({ ...line, colour: lineColour(k), label: names.get(each.name) })),
    );
    return { title: `Compartments${placeSuffix}`, unit: units.size === 1 ? [...units][0] : "", lines };
  }

  return {
    element: html("div", { class: "curves" }, states.element, controls.element),
    load(given, compartment, all) {
      const chosen = given.states.find((each) => each.name === compartment);
      states.load([all ? combineCharts(given.states, given.placeSuffix) : chosen, ...given.reproduction]);
      controls.load(given.controls, false);
    },
    showTime: (time) => [states, controls].forEach((each) => each.showTime(time)),
  };
}

// The tab that shows how much of each limit is used, and its shadow price.
function limitsView(setup, ontime) {
  const element = html("div", { class: "limits" });
  let parts = [];
  return {
    element,
    load(reports) {
      if (reports.length !== parts.length) {
        parts = reports.map(() => [html("p"), chartsView(setup, ontime, "use")]);
        setChildren(element, ...parts.map(([text, charts]) => [text, charts.element]));
      }
      reports.forEach(({ title, text, charts }, k) => {
        setChildren(parts[k][0], html("b", {}, `${title}. `), text);
        parts[k][1].load(charts);
      });
    },
    showTime: (time) => parts.forEach(([, charts]) => charts.showTime(time)),
  };
}
