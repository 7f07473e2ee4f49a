// The panel of settings.

const NOTCHES = 600;

function typeable(x) {
  const long = x !== 0 && (Math.abs(x) < 1e-3 || Math.abs(x) >= 1e6);
  return long ? x.toExponential().replace("e+", "e") : String(x);
}

// A slider with a box for typing, and its meaning below. A typed value outside its range widens the range.
function slider(spec, onvalue) {
  let { low, high } = spec;
  let value = spec.value;
  const warp = spec.log ? Math.log : (x) => x;
  const tidy = (x) => (spec.whole ? Math.round(x) : rounded(x));

  function valueAt(notch) {
    if (notch === 0 && spec.log && spec.value === 0) return 0;
    const warped = warp(low) + (notch / NOTCHES) * (warp(high) - warp(low));
    return clamp(tidy(spec.log ? Math.exp(warped) : warped), rounded(low, 12), rounded(high, 12));
  }

  function show(to, typing = false) {
    value = to;
    if (on) on.checked = to !== null;
    range.disabled = box.disabled = to === null;
    if (!typing) box.value = to === null ? "off" : typeable(rounded(to, 6));
    range.ariaValueText = String(to ?? "off");
    if (to === null || valueAt(range.valueAsNumber) === to) return;
    if (to > 0 || !spec.log) [low, high] = [Math.min(low, to), Math.max(high, to)];
    range.value = (NOTCHES * (warp(Math.max(to, low)) - warp(low))) / (warp(high) - warp(low));
  }

  function choose(to) {
    const changed = to !== value;
    show(to);
    if (changed) onvalue(to);
  }

  function typed() {
    const number = Number(box.value.trim().replaceAll("−", "-") || NaN);
    box.setCustomValidity(Number.isFinite(number) ? "" : "Type a number, such as 0.5 or 1e-4.");
    if (box.reportValidity()) choose(number);
  }

  const range = html("input", {
    type: "range",
    max: NOTCHES,
    value: NOTCHES / 2,
    "aria-label": spec.name,
    oninput: () => choose(valueAt(range.valueAsNumber)),
  });
  const box = html("input", {
    type: "text",
    "aria-label": `value of ${spec.name}`,
    onchange: typed,
  });
  const on =
    spec.optional &&
    html("input", {
      type: "checkbox",
      "aria-label": `switch on ${spec.name}`,
      onchange: () => choose(on.checked ? valueAt(range.valueAsNumber) : null),
    });
  const title = [
    spec.source?.length &&
      (spec.reconciled ? "The reconciled value is " : "") + spec.source.join(": "),
    spec.factor && "It multiplies values that differ by place, link or step.",
  ];
  const name = html(
    "label",
    { title: title.filter(Boolean).join("\n") },
    on,
    spec.name,
    spec.source?.length > 0 &&
      html("sup", { class: spec.reconciled && "reconciled" }, spec.source[0][0]),
    spec.factor && " ×",
  );
  const meaning = spec.meaning && html("small", { class: "meaning" }, spec.meaning);
  range.ariaDescription = box.ariaDescription = [spec.meaning, ...title].filter(Boolean).join(". ");
  show(value);
  return {
    element: html("div", { class: "slider" }, name, range, box, meaning || null),
    restoreRange() {
      ({ low, high } = spec);
    },
    // What the user is typing is left alone.
    show(to) {
      const typing = document.activeElement === box && to === value;
      if (!typing) box.setCustomValidity("");
      show(to, typing);
    },
  };
}

function settingsView(fixed, send) {
  const rows = fixed.sliders.map((spec) => slider(spec, (value) => send("set", spec.name, value)));
  const controls = fixed.controls.map(([name]) => name);
  const ticked = () => controls.filter((_, k) => boxes[k].input.checked);
  const boxes = fixed.controls.map(([name, meaning]) =>
    tickBox(html("span", {}, name, " ", html("small", {}, meaning)), () =>
      send("set", "use", ticked()),
    ),
  );
  const sides = switches(
    fixed.sides.map((side) => [side, side]),
    (side) => send("switch", side),
  );
  const readings = fixed.choices.map(([name, options]) =>
    switches(
      options.map((option) => [option, option]),
      (option) => send("set", name, option),
    ),
  );
  const line = (label, ...rest) => html("div", { class: "row" }, html("b", {}, label), rest);
  const groups = [...new Set(fixed.sliders.map((spec) => spec.group))].map((group) => {
    const own = rows.filter((_, k) => fixed.sliders[k].group === group).map((row) => row.element);
    return html(
      "details",
      { open: own.length <= 12 },
      html("summary", {}, group),
      html("div", { class: "group" }, own),
    );
  });
  const departed = html("p", { class: "note" });
  const element = html(
    "div",
    { class: "settings" },
    departed,
    fixed.caution && note(fixed.caution, "note caution"),
    fixed.sides.length > 0 && line("Values", sides.element),
    fixed.note && note(fixed.note),
    boxes.length > 0 && [html("b", {}, "Controls"), boxes.map((box) => box.element)],
    groups,
    readings.map((reading, k) => [
      line(fixed.choices[k][0], reading.element),
      note(fixed.choices[k][2]),
    ]),
    fixed.sliders.some((spec) => spec.factor) &&
      note("×: a factor on values that differ by place, link or step."),
    fixed.sliders.some((spec) => spec.source.length) &&
      note("a: assumed, i: inferred. Point at a name for the reason."),
    fixed.sliders.some((spec) => !spec.meaning) &&
      note("Problem(meanings=...) puts your own words here."),
    fixed.title && note(fixed.title),
  );
  return {
    element,
    restoreRanges: () => rows.forEach((row) => row.restoreRange()),
    show({ values, changed, side, example }) {
      departed.textContent =
        example &&
        (changed.length ? "Changed from the figure's run." : "This is the figure's run.");
      fixed.sliders.forEach(({ name }, k) => {
        rows[k].show(values[name]);
        rows[k].element.classList.toggle("changed", changed.includes(name));
      });
      boxes.forEach((box, k) => (box.input.checked = values.use.includes(controls[k])));
      readings.forEach((reading, k) => reading.press(values[fixed.choices[k][0]]));
      sides.press(side);
      element.classList.toggle("reconciled", side === "reconciled");
    },
  };
}
