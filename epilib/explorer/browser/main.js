// The explorer's page: it lays out the parts, and keeps them up to date with the kernel.

// Work that can wait is requested only after the panel has been left alone for this long.
const R0_AFTER_MS = 400;
const STILL_AFTER_MS = 3000;
const LOST =
  "This panel has lost its kernel, so it cannot solve. It shows its last run. " +
  "Run the notebook's cells again to go on.";
const R0_HINT = 'For R₀, pass infected=["I"] and transmission=["beta"] to explore, in your names.';

// JupyterLab would take the arrows, Enter and letters from the panel, as commands to the notebook.
function captureKeys(event) {
  const runsCell = event.shiftKey && event.key === "Enter";
  if (!event.ctrlKey && !event.metaKey && !event.altKey && !runsCell) event.stopPropagation();
}

// Drawing a still blocks the kernel, which all panels share, so it waits while any is in use.
function watchUse(root) {
  const touch = () => (window.epilibUsedAt = performance.now());
  for (const kind of ["pointermove", "keydown", "input", "click"])
    root.addEventListener(kind, touch, true);
}
const isAnyInUse = () =>
  performance.now() - (window.epilibUsedAt ?? -Infinity) < STILL_AFTER_MS ||
  document.querySelector(".epilib[aria-busy=true]") !== null;

// Text is a CSV file, whose byte order mark tells a spreadsheet that it is UTF-8. Bytes are a PDF.
function download({ name, content }) {
  const [parts, type, suffix] =
    typeof content === "string"
      ? [["\ufeff", content], "text/csv", "csv"]
      : [[content], "application/pdf", "pdf"];
  const href = URL.createObjectURL(new Blob(parts, { type }));
  html("a", { href, download: `${name}.${suffix}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

// The parts that depend on what the problem is: its maps, curves and limits over time.
function runView(setup, send) {
  let [frames, charts, frame] = [null, null, 0];
  const seek = (at) => time.seek(at);
  const [curves, limits] = [curvesView(setup, seek), limitsView(setup, seek)];
  const compartment = menu("compartment", setup.compartments, (name) => send("select_compartment", name));
  const drawCurves = () => curves.load(charts, frames.compartment, all.input.checked);
  const all = tickBox("all curves", drawCurves);
  const maps = setup.space && placesView(setup, send, compartment, () => frame);
  const readout = html("span", { class: "readout" });
  const time = timeView(setup, (to, at) => {
    frame = to;
    [curves, limits].forEach((part) => part.showTime(at));
    if (maps) return maps.showTime(to);
    readout.textContent = `${frames.label}: ${withoutAndWith(floats(frames.values), to)}`;
  });
  const withoutAndWith = (values, k) =>
    `${format(values[k])} without control, ${format(values[values.length / 2 + k])} with`;
  const hint = !maps && !setup.hasR0 && note(R0_HINT);
  time.element.append(all.element);
  compartment.classList.add("needs-kernel");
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
    frame: () => frame,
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

// anywidget calls this once for each view of the panel. It returns a function that cleans up.
function render({ model, el }) {
  const first = model.get("setup"); // what is read from it here is the same for every figure's run
  const link = connect(model, el, () => showState());
  const [header, economics] = [headerView(first, link.send), economicsView(first, () => requestFollowUps())];
  const [message, saved] = [html("p", { class: "message", role: "alert" }), html("span")];
  const [code, pinned] = [html("pre", { tabindex: 0 }), html("div", { class: "pinned" })];
  const equations = html("div", { class: "equations", tabindex: 0 });
  const [stage, side] = [html("div", { class: "stage" }), html("fieldset", { class: "inputs" })];
  const kernelButton = (text, ...edit) => button(text, () => link.send(...edit), { class: "needs-kernel" });
  const codePage = html(
    "div",
    { class: "kept" },
    html("p", {}, "These lines give the run that is on show:"),
    code,
    html(
      "div",
      { class: "row" },
      kernelButton("Keep this run", "keep"),
      kernelButton("Save animation", "animate"),
      saved,
    ),
  );
  let [view, settings, tab, timer] = [null, null, "curves", null];

  const tabs = buttonGroup(
    [
      ["curves", first.space ? "Maps and curves" : "Curves"],
      first.hasLimits && ["limits", "Limits"],
      first.controls.length > 0 && ["strategies", "Cost-effectiveness"],
      ["equations", "Equations"],
      ["code", "Code and files"],
    ].filter(Boolean),
    (name) => {
      showTab(name);
      requestFollowUps();
    },
  );
  const csv = button("Download CSV", () => {
    if (tab === "strategies") link.send("download", tab, economics.combined());
    else link.send("download", tab === "limits" ? tab : "curves");
  });
  const pdf = button("Download PDF", () => {
    const plane = tab === "strategies" ? [economics.combined(), economics.willingness()] : [];
    link.send("download", "figure", "pdf", view.frame(), ...plane);
  });
  pdf.title = "The charts, as a figure for a paper";
  const pin = button("Pin this run", () => link.send("pin", true));
  const unpin = kernelButton("Unpin", "pin", false);
  const reset = button("Reset", () => {
    link.send("reset");
    settings.restoreRanges();
  });
  const examples = menu(
    "figure",
    [["", "Show a figure of the paper…"], ...first.examples.map((label) => [label, label])],
    (label) => (label ? link.send("open_example", label) : reset.click()),
  );
  [csv, pdf, pin, reset, examples].forEach((each) => each.classList.add("needs-kernel"));

  const actions = html("span", { class: "switches" }, unpin, pin, csv, pdf, reset);
  const root = html(
    "div",
    { class: "epilib", "aria-busy": "false", onkeydown: captureKeys },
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
    const pages = { curves: view.element, limits: view.limits, strategies: economics.element, equations };
    tabs.press((tab = name));
    setChildren(stage, pages[name] ?? codePage);
  }

  // Show the status and any message. Settings that failed to solve are never called "converged".
  let wasLost = false;
  function showState() {
    const [busy, lost, { status }] = [link.busy(), link.lost(), model.get("summary")];
    const said =
      (lost && "no kernel") || busy || (model.get("requested").solved ? status : "not solved");
    header.showStatus(said, !busy && !["converged", "no control"].includes(said));
    root.setAttribute("aria-busy", busy !== "");
    const text = lost ? LOST : model.get("message");
    if (message.textContent !== text) message.textContent = text;
    if (lost === wasLost) return;
    side.disabled = wasLost = lost;
    for (const each of root.querySelectorAll(".needs-kernel, header :is(button, select)"))
      each.disabled = lost;
    settings.show(model.get("requested"));
  }

  // When no edit is pending, request what follows a solve: the ICER table, the equations, R₀ or
  // a new still.
  let inStill = null;
  function requestFollowUps() {
    const [run, frames, charts] = ["run", "frames", "charts"].map((name) => model.get(name));
    const later = (delay, edit) => (timer = setTimeout(() => link.idle() && edit(), delay));
    economics.element.classList.toggle("stale", !economics.isUpToDate(run));
    inStill ??= [frames, charts];
    clearTimeout(timer);
    if (!link.idle()) return;
    if (tab === "strategies" && !economics.isUpToDate(run)) link.send("compare", economics.combined());
    else if (tab === "equations" && model.get("equations").run !== run) link.send("equations");
    else if (first.hasR0 && !first.space && !model.get("summary").r0)
      later(R0_AFTER_MS, () => link.send("compute_r0"));
    else if (inStill[0] !== frames || inStill[1] !== charts)
      later(STILL_AFTER_MS, () => {
        if (isAnyInUse()) return requestFollowUps();
        inStill = [frames, charts];
        link.send("still");
      });
  }

  const seen = { download: model.get("download") };
  // Update the parts whose data the kernel has changed.
  function refresh() {
    const names = ["setup", "summary", "frames", "charts", "table", "equations", "download"];
    const fresh = Object.fromEntries(names.map((name) => [name, seen[name] !== model.get(name)]));
    names.forEach((name) => (seen[name] = model.get(name)));
    const [requested, { run, file }] = [model.get("requested"), model.get("saved")];
    if (fresh.setup) {
      view?.stop();
      [view, settings] = [runView(seen.setup, link.send), settingsView(seen.setup, link.send)];
      setChildren(side, settings.element);
      showTab(tab);
    }
    view.mark(requested.marks, seen.charts.place);
    if (fresh.setup || fresh.frames || fresh.charts) view.load(model, fresh.setup || fresh.frames);
    if (fresh.summary) {
      header.load(seen.summary);
      setChildren(pinned, comparison(seen.summary));
      code.textContent = seen.summary.code;
      if (!seen.summary.pinned && document.activeElement === unpin) pin.focus();
      unpin.hidden = !seen.summary.pinned;
    }
    setChildren(saved, run === model.get("run") && ["Saved ", html("code", {}, file)]);
    if (fresh.table && seen.table.combined === economics.combined()) economics.load(seen.table);
    if (fresh.equations) equations.innerHTML = seen.equations.html ?? "";
    if (fresh.download && link.owns(seen.download.request)) download(seen.download);
    // An answer to an earlier edit must not pull a slider back from under the pointer.
    if (!link.hasPendingEdit()) {
      settings.show(requested);
      view.show(seen.charts.place);
      examples.value = requested.example;
    }
    showState();
    requestFollowUps();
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
