// The explorer's page: it lays out the parts, and keeps them in step with the kernel.

// Work that can wait is asked for after the panel has been left alone for so long.
const R0_AFTER_MS = 400;
const STILL_AFTER_MS = 3000;
const LOST =
  "This panel has lost its kernel, so it cannot solve. It shows its last run. " +
  "Run the notebook's cells again to go on.";
const HOW_R0 = 'For R₀, pass infected=["I"] and transmission=["beta"] to explore, in your names.';

// JupyterLab would take the arrows, Enter and letters from the panel, as commands to the notebook.
function keepKeys(event) {
  const runsCell = event.shiftKey && event.key === "Enter";
  if (!event.ctrlKey && !event.metaKey && !event.altKey && !runsCell) event.stopPropagation();
}

// Drawing a picture holds the kernel, which all panels share, so it waits while any is in use.
function watchUse(root) {
  const touch = () => (window.epilibUsedAt = performance.now());
  for (const kind of ["pointermove", "keydown", "input", "click"])
    root.addEventListener(kind, touch, true);
}
const isAnyInUse = () =>
  performance.now() - (window.epilibUsedAt ?? -Infinity) < STILL_AFTER_MS ||
  document.querySelector(".epilib[aria-busy=true]") !== null;

function download({ file, text }) {
  // The byte order mark tells a spreadsheet that the file is UTF-8.
  const href = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  html("a", { href, download: file }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// The parts that depend on what the problem is: its maps, curves and limits over time.
function runView(fixed, send) {
  let [frames, charts, frame] = [null, null, 0];
  const seek = (at) => time.seek(at);
  const [curves, limits] = [curvesView(fixed, seek), limitsView(fixed, seek)];
  const compartment = menu("compartment", fixed.compartments, (name) => send("show", name));
  const drawCurves = () => curves.load(charts, frames.compartment, all.input.checked);
  const all = tickBox("all curves", drawCurves);
  const maps = fixed.space && placesView(fixed, send, compartment, () => frame);
  const readout = html("span", { class: "readout" });
  const time = timeView(fixed, (to, at) => {
    frame = to;
    [curves, limits].forEach((part) => part.turn(at));
    if (maps) return maps.turn(to);
    readout.textContent = `${frames.label}: ${withoutAndWith(floats(frames.values), to)}`;
  });
  const withoutAndWith = (values, k) =>
    `${format(values[k])} without control, ${format(values[values.length / 2 + k])} with`;
  const hint = !maps && !fixed.hasR0 && note(HOW_R0);
  time.element.append(all.element);
  compartment.classList.add("asks");
  const top = maps?.element ?? html("div", { class: "row" }, compartment, readout);

  return {
    limits: limits.element,
    element: html(
      "div",
      { class: maps ? "run" : "run plain" },
      top,
      time.element,
      curves.element,
      hint,
    ),
    stop: time.stop,
    load(model, hasNewFrames) {
      [frames, charts] = [model.get("frames"), model.get("charts")];
      if (maps && hasNewFrames) maps.load(frames);
      drawCurves();
      limits.load(charts.limits);
      time.load(frames);
    },
    mark: (marks, place) => maps?.mark(marks, place),
    show(place) {
      compartment.value = frames.compartment;
      maps?.show(frames, place);
    },
  };
}

function render({ model, el }) {
  const first = model.get("fixed"); // what is read from it here is the same for every figure's run
  const link = connect(model, el, () => showState());
  const [header, economics] = [headerView(first, link.send), economicsView(first, () => catchUp())];
  const [message, saved] = [html("p", { class: "message", role: "alert" }), html("span")];
  const [code, pinned] = [html("pre", { tabindex: 0 }), html("div", { class: "pinned" })];
  const [stage, side] = [html("div", { class: "stage" }), html("fieldset", { class: "inputs" })];
  const asking = (text, ...edit) => button(text, () => link.send(...edit), { class: "asks" });
  const keeping = html(
    "div",
    { class: "kept" },
    html("p", {}, "These lines give the run that is on show:"),
    code,
    html(
      "div",
      { class: "row" },
      asking("Keep this run", "keep"),
      asking("Save animation", "animate"),
      saved,
    ),
  );
  let [view, settings, tab, timer] = [null, null, "curves", null];

  const tabs = switches(
    [
      ["curves", first.space ? "Maps and curves" : "Curves"],
      first.hasLimits && ["limits", "Limits"],
      first.controls.length > 0 && ["strategies", "Cost-effectiveness"],
      ["code", "Code and files"],
    ].filter(Boolean),
    (name) => {
      showTab(name);
      catchUp();
    },
  );
  const csv = button("Download CSV", () => {
    if (tab === "strategies") link.send("download", tab, economics.combined());
    else link.send("download", tab === "limits" ? tab : "curves");
  });
  const pin = button("Pin this run", () => link.send("pin", true));
  const unpin = asking("Unpin", "pin", false);
  const reset = button("Reset", () => {
    link.send("reset");
    settings.restoreRanges();
  });
  const examples = menu(
    "figure",
    [["", "Show a figure of the paper…"], ...first.examples.map((label) => [label, label])],
    (label) => (label ? link.send("open", label) : reset.click()),
  );
  [csv, pin, reset, examples].forEach((each) => each.classList.add("asks"));

  const actions = html("span", { class: "switches" }, unpin, pin, csv, reset);
  const root = html(
    "div",
    { class: "epilib", "aria-busy": "false", onkeydown: keepKeys },
    html("style", {}, `.${model.get("still")} { display: none }`),
    header.element,
    html("div", { class: "row spread tabs" }, tabs.element, actions),
    html(
      "div",
      { class: "columns" },
      html("div", { class: "pictures" }, message, stage),
      html("div", { class: "side" }, first.examples.length > 0 && examples, side, pinned),
    ),
  );

  function showTab(name) {
    const pages = { curves: view.element, limits: view.limits, strategies: economics.element };
    tabs.press((tab = name));
    refill(stage, pages[name] ?? keeping);
  }

  // The status never speaks for values that have not been solved.
  let wasLost = false;
  function showState() {
    const [busy, lost, { status }] = [link.busy(), link.lost(), model.get("summary")];
    const said =
      (lost && "no kernel") || busy || (model.get("asked").solved ? status : "not solved");
    header.say(said, !busy && !["converged", "no control"].includes(said));
    root.setAttribute("aria-busy", busy !== "");
    const text = lost ? LOST : model.get("message");
    if (message.textContent !== text) message.textContent = text;
    if (lost === wasLost) return;
    side.disabled = wasLost = lost;
    for (const each of root.querySelectorAll(".asks, header :is(button, select)"))
      each.disabled = lost;
    settings.show(model.get("asked"));
  }

  // Ask for what follows a solve, if it is wanted and nothing else waits.
  let pictured = null;
  function catchUp() {
    const [run, frames, charts] = ["run", "frames", "charts"].map((name) => model.get(name));
    const later = (delay, edit) => (timer = setTimeout(() => link.idle() && edit(), delay));
    economics.element.classList.toggle("stale", !economics.holds(run));
    pictured ??= [frames, charts];
    clearTimeout(timer);
    if (!link.idle()) return;
    if (tab === "strategies" && !economics.holds(run)) link.send("compare", economics.combined());
    else if (first.hasR0 && !first.space && !model.get("summary").r0)
      later(R0_AFTER_MS, () => link.send("reproduce"));
    else if (pictured[0] !== frames || pictured[1] !== charts)
      later(STILL_AFTER_MS, () => {
        if (isAnyInUse()) return catchUp();
        pictured = [frames, charts];
        link.send("still");
      });
  }

  const seen = { download: model.get("download") };
  function refresh() {
    const names = ["fixed", "summary", "frames", "charts", "table", "download"];
    const fresh = Object.fromEntries(names.map((name) => [name, seen[name] !== model.get(name)]));
    names.forEach((name) => (seen[name] = model.get(name)));
    const [asked, { run, file }] = [model.get("asked"), model.get("saved")];
    if (fresh.fixed) {
      view?.stop();
      [view, settings] = [runView(seen.fixed, link.send), settingsView(seen.fixed, link.send)];
      refill(side, settings.element);
      showTab(tab);
    }
    view.mark(asked.marks, seen.charts.place);
    if (fresh.fixed || fresh.frames || fresh.charts) view.load(model, fresh.fixed || fresh.frames);
    if (fresh.summary) {
      header.load(seen.summary);
      refill(pinned, comparison(seen.summary));
      code.textContent = seen.summary.code;
      if (!seen.summary.pinned && document.activeElement === unpin) pin.focus();
      unpin.hidden = !seen.summary.pinned;
    }
    refill(saved, run === model.get("run") && ["Saved ", html("code", {}, file)]);
    if (fresh.table && seen.table.combined === economics.combined()) economics.load(seen.table);
    if (fresh.download && link.owns(seen.download.request)) download(seen.download);
    // An answer to an earlier edit must not pull a slider back from under the pointer.
    if (!link.behind()) {
      settings.show(asked);
      view.show(seen.charts.place);
      examples.value = asked.example;
    }
    showState();
    catchUp();
  }

  model.on("change:answered", () => {
    link.answered();
    refresh();
  });
  el.append(root);
  watchUse(root);
  refresh();
  return () => {
    view.stop();
    link.close();
    clearTimeout(timer);
  };
}

export default { render };
