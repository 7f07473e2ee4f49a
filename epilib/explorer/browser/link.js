// The browser's side of the talk with the kernel; widget.py is the other side.
// One request is out at a time. Edits made meanwhile wait, and a later value replaces an earlier.

const PATIENCE_MS = 10000;
const WATCH_MS = 500;
const UNASKED = ["compare", "reproduce", "still"]; // the user need not wait for these
const BUSY = [
  ["saving…", ["keep", "animate", "download"]],
  ["solving…", ["set", "click", "switch", "reset", "open", "choose"]],
  ["loading…", ["show", "divide", "look", "pin"]],
];

// Every front end marks a widget whose channel has closed. JupyterLab also shows us its kernel.
function isLost(el, kernel) {
  if (el.closest(".jupyter-widgets-disconnected")) return true;
  if (!kernel) return false;
  return kernel.isDisposed || kernel.status === "dead" || kernel.connectionStatus !== "connected";
}

// onchange: called when `busy` or `lost` may have changed.
function connect(model, el, onchange) {
  const name = Math.random().toString(36).slice(2);
  const kernel = model.widget_manager?.kernel;
  let [waiting, out, count, sentAt, lost, slow] = [[], null, 0, 0, false, false];
  const kinds = () => [...(out?.edits ?? []), ...waiting].map(([kind]) => kind);

  // Each file is reported in an answer of its own, so such an edit ends its batch.
  const saves = ([kind]) => BUSY[0][1].includes(kind);

  function flush() {
    if (!out && waiting.length) {
      const end = waiting.findIndex(saves) + 1 || waiting.length;
      out = { id: `${name}-${++count}`, edits: waiting.splice(0, end) };
      [sentAt, slow] = [performance.now(), false];
      model.send(out);
    }
    onchange();
  }

  const watch = setInterval(() => {
    const now = [isLost(el, kernel), out !== null && performance.now() - sentAt > PATIENCE_MS];
    if (now[0] === lost && now[1] === slow) return;
    [lost, slow] = now;
    onchange();
  }, WATCH_MS);

  return {
    close: () => clearInterval(watch),
    lost: () => lost,
    idle: () => !lost && !out && !waiting.length,
    // Whether an edit of the user's is yet to be answered.
    behind: () => kinds().some((kind) => !UNASKED.includes(kind)),
    // Whether a request came from this view of the panel, and not from another.
    owns: (id) => id?.startsWith(`${name}-`),
    busy() {
      const doing = BUSY.find(([, causes]) => kinds().some((kind) => causes.includes(kind)));
      if (lost || !doing) return "";
      return slow ? "no answer yet…" : doing[0];
    },
    send(...edit) {
      if (lost) return;
      const last = waiting.at(-1);
      const replaces = edit[0] === "open" || (edit[0] === "set" && last?.[1] === edit[1]);
      if (replaces && last?.[0] === edit[0]) waiting.pop();
      waiting.push(edit);
      flush();
    },
    answered() {
      if (model.get("answered") !== out?.id) return;
      out = null;
      flush();
    },
  };
}
