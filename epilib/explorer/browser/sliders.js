// The column of settings: sliders, ticks for the controls, presets and choices.

const NOTCHES = 600; // positions of a slider; more than it has pixels

function formatForTyping(x) {
  const long = x !== 0 && (Math.abs(x) < 1e-3 || Math.abs(x) >= 1e6);
  return long ? x.toExponential().replace("e+", "e") : String(x);
}

// A slider with a box for typing, and its meaning below. `spec` is a Slider of sliders.py.
// A typed value outside the slider's range widens the range.
function slider(spec, onvalue) {
  let { low, high } = spec;
  let value = spec.value;
  const toScale = spec.log ? Math.log : (x) => x;
  const roundValue = (x) => (spec.whole ? Math.round(x) : roundTo(x));

  function valueAt(notch) {
    if (notch === 0 && spec.log && spec.value === 0) return 0;
    const scaled = toScale(low) + (notch / NOTCHES) * (toScale(high) - toScale(low));
    return clamp(roundValue(spec.log ? Math.exp(scaled) : scaled), roundTo(low, 12), roundTo(high, 12));
  }

  function show(to, typing = false) {
    value = to;
    if (on) on.checked = to !== null;
    range.disabled = box.disabled = to === null;
    if (!typing) box.value = to === null ? "off" : formatForTyping(roundTo(to, 6));
    range.ariaValueText = String(to ?? "off");
    if (to === null || valueAt(range.valueAsNumber) === to) return;
    if (to > 0 || !spec.log) [low, high] = [Math.min(low, to), Math.max(high, to)];
    range.value = (NOTCHES * (toScale(Math.max(to, low)) - toScale(low))) / (toScale(high) - toScale(low));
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

// All the settings. Each change is sent to the kernel, and `show` takes the kernel's answer.
function settingsView(setup, send) {
  const { controls } = setup;
  const meanings = new Map(Object.entries(setup.meanings));
  const rows = setup.sliders.map((spec) =>
    slider({ ...spec, meaning: meanings.get(spec.name) }, (value) => send("set", spec.name, value)),
  );
  const ticked = () => controls.filter((_, k) => boxes[k].input.checked);
  const boxes = controls.map((name) =>
    tickBox(html("span", {}, name, " ", html("small", {}, meanings.get(name))), () =>
      send("set", "use", ticked()),
    ),
  );
  const presets = buttonGroup(
    setup.presets.map((preset) => [preset, preset]),
    (preset) => send("use_preset", preset),
  );
  const choices = setup.choices.map(([name, options]) =>
    buttonGroup(
      options.map((option) => [option, option]),
      (option) => send("set", name, option),
    ),
  );
  const line = (label, ...rest) => html("div", { class: "row" }, html("b", {}, label), rest);
  const groups = [...new Set(setup.sliders.map((spec) => spec.group))].map((group) => {
    const own = rows.filter((_, k) => setup.sliders[k].group === group).map((row) => row.element);
    return html(
      "details",
      { open: own.length <= 12 },
      html("summary", {}, group),
      html("div", { class: "group" }, own),
    );
  });
  const exampleNote = html("p", { class: "note" });
  const element = html(
    "div",
    { class: "settings" },
    exampleNote,
    setup.caution && note(setup.caution, "note caution"),
    setup.presets.length > 0 && line("Values", presets.element),
    setup.note && note(setup.note),
    boxes.length > 0 && [html("b", {}, "Controls"), boxes.map((box) => box.element)],
    groups,
    choices.map((choice, k) => [
      line(setup.choices[k][0], choice.element),
      note(meanings.get(setup.choices[k][0])),
    ]),
    setup.sliders.some((spec) => spec.factor) &&
      note("×: a factor on values that differ by place, link or step."),
    setup.sliders.some((spec) => spec.source.length) &&
      note("a: assumed, i: inferred. Point at a name for the reason."),
    setup.sliders.some((spec) => !meanings.get(spec.name)) &&
      note("Problem(meanings=...) puts your own words here."),
    setup.title && note(setup.title),
  );
  return {
    element,
    restoreRanges: () => rows.forEach((row) => row.restoreRange()),
    show({ values, changed, preset, example }) {
      exampleNote.textContent =
        example &&
        (changed.length ? "Changed from the figure's run." : "This is the figure's run.");
      setup.sliders.forEach(({ name }, k) => {
        rows[k].show(values[name]);
        rows[k].element.classList.toggle("changed", changed.includes(name));
      });
      boxes.forEach((box, k) => (box.input.checked = values.use.includes(controls[k])));
      choices.forEach((choice, k) => choice.press(values[setup.choices[k][0]]));
      presets.press(preset);
      element.classList.toggle("reconciled", preset === "reconciled");
    },
  };
}
