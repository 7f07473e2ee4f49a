// The browser's side of the connection to the kernel; widget.py is the other side.
// One request is pending at a time. Edits made meanwhile wait, and a later value replaces an earlier.

const SLOW_ANSWER_MS = 10000; // after this long, the status says that there is no answer yet
const CHECK_CONNECTION_MS = 500;
const BACKGROUND_EDITS = ["compare", "compute_r0", "equations", "still"]; // nobody waits for these
// The status to show while an edit is pending, and the edits that call for it.
const BUSY = [
  ["saving…", ["keep", "animate", "download"]],
  ["solving…", ["set", "click", "use_preset", "reset", "open_example", "select_optimum"]],
  ["loading…", ["select_compartment", "set_per_head", "select_place", "pin"]],
];

// Every front end marks a widget whose channel has closed. JupyterLab also shows us its kernel.
function isLost(el, kernel) {
  if (el.closest(".jupyter-widgets-disconnected")) return true;
  if (!kernel) return false;
  return kernel.isDisposed || kernel.status === "dead" || kernel.connectionStatus !== "connected";
}

// Returns the connection. `onchange` is called when `busy` or `lost` may have changed.
function connect(model, el, onchange) {
  const name = Math.random().toString(36).slice(2);
  const kernel = model.widget_manager?.kernel;
  let [waiting, pending, count, sentAt, lost, slow] = [[], null, 0, 0, false, false];
  const kinds = () => [...(pending?.edits ?? []), ...waiting].map(([kind]) => kind);

  // Each file is reported in an answer of its own, so such an edit ends its batch.
  const saves = ([kind]) => BUSY[0][1].includes(kind);

  function flush() {
    if (!pending && waiting.length) {
      const end = waiting.findIndex(saves) + 1 || waiting.length;
      pending = { id: `${name}-${++count}`, edits: waiting.splice(0, end) };
      [sentAt, slow] = [performance.now(), false];
      model.send(pending);
    }
    onchange();
  }

  const watch = setInterval(() => {
    const now = [isLost(el, kernel), pending !== null && performance.now() - sentAt > SLOW_ANSWER_MS];
    if (now[0] === lost && now[1] === slow) return;
    [lost, slow] = now;
    onchange();
  }, CHECK_CONNECTION_MS);

  return {
    close: () => clearInterval(watch),
    lost: () => lost,
    idle: () => !lost && !pending && !waiting.length,
    // Whether an edit of the user's is yet to be answered.
    hasPendingEdit: () => kinds().some((kind) => !BACKGROUND_EDITS.includes(kind)),
    // Whether a request came from this view of the panel, and not from another.
    owns: (id) => id?.startsWith(`${name}-`),
    busy() {
      const activity = BUSY.find(([, causes]) => kinds().some((kind) => causes.includes(kind)));
      if (lost || !activity) return "";
      return slow ? "no answer yet…" : activity[0];
    },
    send(...edit) {
      if (lost) return;
      const last = waiting.at(-1);
      const replaces = edit[0] === "open_example" || (edit[0] === "set" && last?.[1] === edit[1]);
      if (replaces && last?.[0] === edit[0]) waiting.pop();
      waiting.push(edit);
      flush();
    },
    answered() {
      if (model.get("answered") !== pending?.id) return;
      pending = null;
      flush();
    },
  };
}
