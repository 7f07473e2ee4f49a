// The two maps and their colour bar. All frames are here, so the time slider needs no kernel.

const MARK_COLOURS = ["#0057d9", "#00875a", "#8e24aa", "#5d4037"];
const DECADES = 5; // of the logarithmic colour scale
const KEYS = "Maps. The arrow keys go to a place, and Enter clicks it.";
const MAP_WIDTH = 240;
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

const marker = (x, y, radius) => `M${x - radius} ${y}a${radius} ${radius} 0 1 0 0 -0.01Z`;
const cross = (x, y, arm) => `M${x - arm} ${y}h${2 * arm}M${x} ${y - arm}v${2 * arm}`;

// gridMap and regionMap return the same interface. `paint` colours the places, and `find` gives the
// place under a pointer. For a place's index, there are its `name`, `centre`, `outline`, `neighbour`
// in the direction of an arrow key, and `slot`, its position among a frame's values.
function gridMap({ rows, columns, block }) {
  const [left, top, room] = [String(rows).length * 7 + 22, 4, MAP_WIDTH - 6];
  const width = Math.min(room - left, Math.max(((room - left) * columns) / rows, 60));
  const height = clamp((width * rows) / columns, 40, room - left);
  const [across, down, whole] = [width / columns, height / rows, top + height + 32];
  const canvas = html("canvas", {
    width: Math.ceil(columns / block),
    height: Math.ceil(rows / block),
    style: `left:${(100 * left) / MAP_WIDTH}%;top:${(100 * top) / whole}%;
            width:${(100 * width) / MAP_WIDTH}%;height:${(100 * height) / whole}%`,
  });
  const image = new ImageData(canvas.width, canvas.height);
  const labels = (count) => ticks(1, count, count <= 12 ? 12 : 5, 1);
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${MAP_WIDTH} ${whole}` },
    svg("rect", { class: "axis cells", x: left, y: top, width, height }),
    labels(columns).map((c) => svgText(left + (c - 0.5) * across, top + height + 14, "middle", c)),
    labels(rows).map((r) => svgText(left - 4, top + (r - 0.5) * down + 4, "end", r)),
    svgText(left + width / 2, whole - 3, "middle", "column"),
    svgText(-top - height / 2, 10, "middle", "row", { transform: "rotate(-90)" }),
  );
  const cell = (index) => [Math.floor(index / columns), index % columns];
  return {
    picture,
    element: html("div", { class: "map", style: `--shape:${MAP_WIDTH / whole}` }, canvas, picture),
    neighbour: (i, [down, right]) =>
      clamp(cell(i)[0] + down, 0, rows - 1) * columns + clamp(cell(i)[1] + right, 0, columns - 1),
    paint(values, colour) {
      const pixels = new Uint32Array(image.data.buffer);
      for (let i = 0; i < values.length; i++) pixels[i] = colour(values[i]);
      canvas.getContext("2d").putImageData(image, 0, 0);
    },
    find(event) {
      const { x, y } = pointIn(picture, event);
      const [r, c] = [Math.floor((y - top) / down), Math.floor((x - left) / across)];
      return r >= 0 && r < rows && c >= 0 && c < columns ? r * columns + c : null;
    },
    slot: (i) => Math.floor(cell(i)[0] / block) * canvas.width + Math.floor(cell(i)[1] / block),
    name: (i) => `cell (${cell(i)[0] + 1}, ${cell(i)[1] + 1})${block > 1 ? ", block mean" : ""}`,
    centre: (i) => [left + (cell(i)[1] + 0.5) * across, top + (cell(i)[0] + 0.5) * down],
    outline(places) {
      const inside = new Set(places);
      const edges = places.map((i) => {
        const [r, c] = cell(i);
        const [x, y] = [left + c * across, top + r * down];
        return [
          inside.has(i - columns) ? "" : `M${x} ${y}h${across}`,
          inside.has(i + columns) ? "" : `M${x} ${y + down}h${across}`,
          c > 0 && inside.has(i - 1) ? "" : `M${x} ${y}v${down}`,
          c < columns - 1 && inside.has(i + 1) ? "" : `M${x + across} ${y}v${down}`,
        ].join("");
      });
      return { d: edges.join("") };
    },
  };
}

// Shortens a name to fit a width in ems. On an outline, a name that has no room is left out.
function fitName(name, width, isTile) {
  const letters = [...name];
  const room = (count) =>
    letters.slice(0, count).reduce((sum, c) => sum + (c > "\u2e7f" ? 1 : 0.6), 0);
  let count = letters.length;
  if (room(count) <= width) return name;
  while (count > 1 && room(count) + 0.8 > width) count--;
  return (isTile || count >= 6) && `${letters.slice(0, count).join("")}…`;
}

function regionMap({ regions, size, tiles }) {
  const zoom = (MAP_WIDTH - 8) / 1000; // the outlines come in a box whose longer side is 1000
  const left = (MAP_WIDTH - size[0] * zoom) / 2;
  const transform = `translate(${left} 4) scale(${zoom})`;
  const centre = (i) => regions[i].centre?.map((v, axis) => v * zoom + (axis ? 4 : left));
  const paths = regions.map((r, i) =>
    svg("path", { class: "region", d: r.path, "data-place": i }, svg("title", {}, r.name)),
  );
  const font = tiles && regions.length <= 16 ? 12 : 8.5;
  const names = regions.map((r, i) => {
    const text =
      regions.length <= 64 && r.centre && fitName(r.name, (r.width * zoom - 1) / font, tiles);
    return (
      text &&
      svgText(centre(i)[0], centre(i)[1] - font / 2 - 2, "middle", text, {
        class: "name",
        style: `font-size:${font}px`,
      })
    );
  });
  const [whole, across] = [size[1] * zoom + 8, tiles ? Math.ceil(Math.sqrt(regions.length)) : 1];
  const viewBox = `0 0 ${MAP_WIDTH} ${whole}`;
  const picture = svg("svg", { viewBox }, svg("g", { transform }, paths), names);
  return {
    picture,
    centre,
    element: html("div", { class: "map", style: `--shape:${MAP_WIDTH / whole}` }, picture),
    neighbour: (i, [down, right]) =>
      regions[i + down * across + right] ? i + down * across + right : i,
    paint: (values, colour) => paths.forEach((p, i) => (p.style.fill = rgb(colour(values[i])))),
    find: (event) => (event.target.dataset.place ? Number(event.target.dataset.place) : null),
    slot: (i) => i,
    name: (i) => regions[i].name,
    outline: (places) => ({ d: places.map((i) => regions[i].path).join(""), transform }),
  };
}

const rgb = (pixel) => `rgb(${pixel & 255} ${(pixel >> 8) & 255} ${(pixel >> 16) & 255})`;

function colourBar(palette, share, highest, log) {
  const [left, width] = [11, 128];
  const top = Math.floor(Math.log10(highest));
  const powers = Array.from({ length: DECADES }, (_, k) => 10 ** (top - k));
  const stripes = Array.from({ length: 64 }, (_, k) =>
    svg("rect", { x: left + k * 2, width: 2.5, height: 10, fill: rgb(palette[4 * k + 2]) }),
  );
  const labels = (log ? powers.filter((_, k) => k % 2 === 0) : ticks(0, highest, 3)).map((t) => [
    svg("path", { class: "axis", d: `M${left + share(t) * width} 10v3` }),
    svgText(
      Math.min(left + share(t) * width, 149 - 3.5 * tickLabel(t).length),
      24,
      "middle",
      tickLabel(t),
    ),
  ]);
  return svg("svg", { viewBox: "0 0 150 28", width: 150 }, stripes, labels);
}

// An outline or a symbol with a white edge, which shows on every colour.
const withWhiteEdge = (shape, colour, dashed) => [
  svg("path", { ...shape, class: "mark", stroke: "white", "stroke-width": 4.5 }),
  svg("path", {
    ...shape,
    class: dashed ? "mark dashed" : "mark",
    stroke: colour,
    "stroke-width": 2.2,
  }),
];

// The pair of maps. `onpick` is called when a place is clicked, or reached with the arrow keys
// and chosen with Enter or Space.
function mapsView(setup, onpick) {
  const maps = [0, 1].map(() => (setup.space.regions ? regionMap : gridMap)(setup.space));
  const layers = maps.map((map) => map.picture.appendChild(svg("g")));
  const [bar, readout] = [
    html("div", { class: "bar" }),
    html("div", { class: "readout", "aria-live": "polite" }),
  ];
  const rings = maps.map((map) => map.picture.appendChild(svg("g")));
  const sets = setup.clicks.filter((click) => !click.moves);
  const colourOf = (click) => MARK_COLOURS[sets.indexOf(click) % MARK_COLOURS.length];
  let [values, count, colour, frame, pointed, chosen] = [null, 0, null, 0, null, 0];

  const at = (side) => {
    const places = values.length / (2 * count);
    return values.subarray((side * count + frame) * places, (side * count + frame + 1) * places);
  };

  function read() {
    const place = pointed ?? chosen;
    const [without, controlled] = [0, 1].map((side) => format(at(side)[maps[0].slot(place)]));
    const lines = [
      html("b", {}, maps[0].name(place)),
      `${without} without control`,
      `${controlled} with control`,
    ];
    setChildren(
      readout,
      lines.map((line) => html("div", {}, line)),
    );
  }

  function point(place, byKey = false) {
    pointed = place;
    rings.forEach((ring, side) =>
      setChildren(ring, byKey && withWhiteEdge(maps[side].outline([place]), "black")),
    );
    read();
  }

  function onkeydown(event) {
    const place = pointed ?? chosen;
    if (event.key in ARROWS) point(maps[0].neighbour(place, ARROWS[event.key]), true);
    else if (event.key === " " || (event.key === "Enter" && !event.shiftKey))
      onpick(place, event.shiftKey);
    else return;
    event.preventDefault();
  }

  const figures = maps.map((map, side) => {
    const onclick = (event) => map.find(event) !== null && onpick(map.find(event), event.shiftKey);
    const [onpointermove, onpointerleave] = [(event) => point(map.find(event)), () => point(null)];
    populate(map.picture, { onclick, onpointermove, onpointerleave }, []);
    const caption = html("figcaption", {}, side ? "With control" : "Without control");
    return html("figure", {}, caption, html("div", { class: "box" }, map.element));
  });

  return {
    bar,
    readout,
    element: html(
      "div",
      {
        class: "pair",
        tabindex: 0,
        role: "application",
        "aria-label": KEYS,
        onkeydown,
        onblur: () => point(null),
      },
      figures,
    ),
    // The symbol of a click, or of the chosen place, for its button.
    key(click) {
      const d = !click ? cross(8, 8, 4) : click.moves ? marker(8, 8, 5) : "M3 3h10v10h-10Z";
      const shape = withWhiteEdge({ d }, click && !click.moves ? colourOf(click) : "black");
      return svg("svg", { class: "key", viewBox: "0 0 16 16" }, shape);
    },
    load(frames, log) {
      const palette = new Uint32Array(bytes(frames.palette).slice().buffer);
      const highest = frames.highest > 1e-30 ? frames.highest : 1;
      const share = log ? (v) => 1 + Math.log10(v / highest) / DECADES : (v) => v / highest;
      [values, count] = [floats(frames.values), frames.times.length];
      colour = (value) => palette[Math.round(255 * clamp(share(value) || 0, 0, 1))];
      setChildren(bar, colourBar(palette, share, highest, log), html("small", {}, frames.label));
    },
    showTime(to) {
      frame = to;
      maps.forEach((map, side) => map.paint(at(side), colour));
      read();
    },
    mark(marks, place) {
      chosen = place;
      maps.forEach((map, side) => {
        const symbols = (places, shape, size) => {
          const centres = places.map(map.centre).filter(Boolean);
          return withWhiteEdge({ d: centres.map((point) => shape(...point, size)).join("") }, "black");
        };
        const outlines = sets.map((c, k) => withWhiteEdge(map.outline(marks[c.name]), colourOf(c), k % 2));
        const sources = setup.clicks.filter((c) => c.moves).flatMap((c) => marks[c.name]);
        setChildren(layers[side], outlines, symbols(sources, marker, 6.5), symbols([place], cross, 3.5));
      });
    },
  };
}

// The maps with their buttons and menus. `frame()` returns the frame that is on show.
function placesView(setup, send, compartment, frame) {
  let [mode, frames] = [null, null]; // the click that the map takes, or null to choose the curves
  const maps = mapsView(setup, (place, only) =>
    mode ? send("click", mode.name, place, only) : send("select_place", place),
  );
  const verb = (click) => (click.moves ? `move ${click.label}` : `± ${click.label}`);
  const modes = buttonGroup(
    [null, ...setup.clicks].map((c) => [c, [maps.key(c), c ? verb(c) : "see curves"]]),
    (click) => modes.press((mode = click)),
  );
  modes.press(mode);
  modes.element.title = "± adds or removes a place. With Shift, it keeps that place only.";
  const log = tickBox("log", () => {
    maps.load(frames, log.input.checked);
    maps.showTime(frame());
  });
  const perHead = tickBox("per head", (on) => send("set_per_head", on));
  const names = setup.space.regions?.map((region, index) => [index, region.name]);
  names?.sort((a, b) => a[1].localeCompare(b[1], undefined, { numeric: true }));
  const regions = names && menu("place", names, (index) => send("select_place", Number(index)));
  const csv = button("Maps as CSV", () => send("download", "maps", frame()));
  [perHead.input, regions, csv].forEach((each) => each?.classList.add("needs-kernel"));
  const ticks = html("div", { class: "row" }, perHead.element, log.element);
  const options = html(
    "div",
    { class: "options" },
    compartment,
    maps.bar,
    ticks,
    regions,
    csv,
    maps.readout,
  );

  return {
    showTime: maps.showTime,
    mark: maps.mark,
    element: [
      html("div", { class: "row" }, html("b", {}, "Click to"), modes.element),
      html("div", { class: "maps" }, maps.element, options),
    ],
    load: (given) => maps.load((frames = given), log.input.checked),
    show({ perHead: isOn }, place) {
      perHead.input.checked = isOn;
      if (regions) regions.value = place;
    },
  };
}
