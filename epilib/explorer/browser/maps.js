// The two maps and their colour bar. All frames are here, so the time slider needs no kernel.

const MARK_COLOURS = ["#0057d9", "#00875a", "#8e24aa", "#5d4037"];
const DECADES = 5; // of the logarithmic colour scale
const KEYS = "Maps. The arrow keys go to a place, and Enter clicks it.";
const MAP_WIDTH = 240;
const ARROWS = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [-1, 0], ArrowDown: [1, 0] };

const marker = (x, y, radius) => `M${x - radius} ${y}a${radius} ${radius} 0 1 0 0 -0.01Z`;
const cross = (x, y, arm) => `M${x - arm} ${y}h${2 * arm}M${x} ${y - arm}v${2 * arm}`;

// A map has an element, and can paint itself, find a place, and give its centre, its outline and
// the place beside it.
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
    labels(columns).map((c) => words(left + (c - 0.5) * across, top + height + 14, "middle", c)),
    labels(rows).map((r) => words(left - 4, top + (r - 0.5) * down + 4, "end", r)),
    words(left + width / 2, whole - 3, "middle", "column"),
    words(-top - height / 2, 10, "middle", "row", { transform: "rotate(-90)" }),
  );
  const cell = (index) => [Math.floor(index / columns), index % columns];
  return {
    picture,
    element: html("div", { class: "map", style: `--shape:${MAP_WIDTH / whole}` }, canvas, picture),
    beside: (i, [down, right]) =>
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

// As much of a name as fits a width in ems. On an outline, a name that has no room is left out.
function fitted(name, width, isTile) {
  const letters = [...name];
  const room = (count) =>
    letters.slice(0, count).reduce((sum, c) => sum + (c > "\u2e7f" ? 1 : 0.6), 0);
  let count = letters.length;
  if (room(count) <= width) return name;
  while (count > 1 && room(count) + 0.8 > width) count--;
  return (isTile || count >= 6) && `${letters.slice(0, count).join("")}…`;
}

function regionMap({ regions, size, tiles }) {
  const zoom = (MAP_WIDTH - 8) / 1000;
  const left = (MAP_WIDTH - size[0] * zoom) / 2;
  const transform = `translate(${left} 4) scale(${zoom})`;
  const centre = (i) => regions[i].centre?.map((v, axis) => v * zoom + (axis ? 4 : left));
  const paths = regions.map((r, i) =>
    svg("path", { class: "region", d: r.path, "data-place": i }, svg("title", {}, r.name)),
  );
  const font = tiles && regions.length <= 16 ? 12 : 8.5;
  const names = regions.map((r, i) => {
    const text =
      regions.length <= 64 && r.centre && fitted(r.name, (r.width * zoom - 1) / font, tiles);
    return (
      text &&
      words(centre(i)[0], centre(i)[1] - font / 2 - 2, "middle", text, {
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
    beside: (i, [down, right]) =>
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
    words(
      Math.min(left + share(t) * width, 149 - 3.5 * tickLabel(t).length),
      24,
      "middle",
      tickLabel(t),
    ),
  ]);
  return svg("svg", { viewBox: "0 0 150 28", width: 150 }, stripes, labels);
}

// An outline or a symbol with a white edge, which shows on every colour.
const stroked = (shape, colour, dashed) => [
  svg("path", { ...shape, class: "mark", stroke: "white", "stroke-width": 4.5 }),
  svg("path", {
    ...shape,
    class: dashed ? "mark dashed" : "mark",
    stroke: colour,
    "stroke-width": 2.2,
  }),
];

// onpick: a place was clicked, or reached with the arrow keys and chosen with Enter or Space.
function mapsView(fixed, onpick) {
  const maps = [0, 1].map(() => (fixed.space.regions ? regionMap : gridMap)(fixed.space));
  const layers = maps.map((map) => map.picture.appendChild(svg("g")));
  const [bar, readout] = [
    html("div", { class: "bar" }),
    html("div", { class: "readout", "aria-live": "polite" }),
  ];
  const rings = maps.map((map) => map.picture.appendChild(svg("g")));
  const sets = fixed.clicks.filter((click) => !click.moves);
  const ink = (click) => MARK_COLOURS[sets.indexOf(click) % MARK_COLOURS.length];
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
    refill(
      readout,
      lines.map((line) => html("div", {}, line)),
    );
  }

  function point(place, byKey = false) {
    pointed = place;
    rings.forEach((ring, side) =>
      refill(ring, byKey && stroked(maps[side].outline([place]), "black")),
    );
    read();
  }

  function onkeydown(event) {
    const place = pointed ?? chosen;
    if (event.key in ARROWS) point(maps[0].beside(place, ARROWS[event.key]), true);
    else if (event.key === " " || (event.key === "Enter" && !event.shiftKey))
      onpick(place, event.shiftKey);
    else return;
    event.preventDefault();
  }

  const figures = maps.map((map, side) => {
    const onclick = (event) => map.find(event) !== null && onpick(map.find(event), event.shiftKey);
    const [onpointermove, onpointerleave] = [(event) => point(map.find(event)), () => point(null)];
    fill(map.picture, { onclick, onpointermove, onpointerleave }, []);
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
      const shape = stroked({ d }, click && !click.moves ? ink(click) : "black");
      return svg("svg", { class: "key", viewBox: "0 0 16 16" }, shape);
    },
    load(frames, log) {
      const palette = new Uint32Array(bytes(frames.palette).slice().buffer);
      const highest = frames.highest > 1e-30 ? frames.highest : 1;
      const share = log ? (v) => 1 + Math.log10(v / highest) / DECADES : (v) => v / highest;
      [values, count] = [floats(frames.values), frames.times.length];
      colour = (value) => palette[Math.round(255 * clamp(share(value) || 0, 0, 1))];
      refill(bar, colourBar(palette, share, highest, log), html("small", {}, frames.label));
    },
    turn(to) {
      frame = to;
      maps.forEach((map, side) => map.paint(at(side), colour));
      read();
    },
    mark(marks, place) {
      chosen = place;
      maps.forEach((map, side) => {
        const symbols = (places, shape, size) => {
          const centres = places.map(map.centre).filter(Boolean);
          return stroked({ d: centres.map((point) => shape(...point, size)).join("") }, "black");
        };
        const outlines = sets.map((c, k) => stroked(map.outline(marks[c.name]), ink(c), k % 2));
        const sources = fixed.clicks.filter((c) => c.moves).flatMap((c) => marks[c.name]);
        refill(layers[side], outlines, symbols(sources, marker, 6.5), symbols([place], cross, 3.5));
      });
    },
  };
}

// The maps with what steers them. frame: gives the frame that is on show.
function placesView(fixed, send, compartment, frame) {
  let [mode, frames] = [null, null]; // the click that the map takes, or null to choose the curves
  const maps = mapsView(fixed, (place, only) =>
    mode ? send("click", mode.name, place, only) : send("look", place),
  );
  const verb = (click) => (click.moves ? `move ${click.label}` : `± ${click.label}`);
  const modes = switches(
    [null, ...fixed.clicks].map((c) => [c, [maps.key(c), c ? verb(c) : "see curves"]]),
    (click) => modes.press((mode = click)),
  );
  modes.press(mode);
  modes.element.title = "± adds or removes a place. With Shift, it keeps that place only.";
  const log = tickBox("log", () => {
    maps.load(frames, log.input.checked);
    maps.turn(frame());
  });
  const perHead = tickBox("per head", (on) => send("divide", on));
  const names = fixed.space.regions?.map((region, index) => [index, region.name]);
  names?.sort((a, b) => a[1].localeCompare(b[1], undefined, { numeric: true }));
  const regions = names && menu("place", names, (index) => send("look", Number(index)));
  const csv = button("Maps as CSV", () => send("download", "maps", frame()));
  [perHead.input, regions, csv].forEach((each) => each?.classList.add("asks"));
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
    turn: maps.turn,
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
