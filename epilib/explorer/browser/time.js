// The time slider. All frames are in the browser, so it needs no kernel.

const PLAY_MS = 9000; // for a whole run

function timeView(setup, onframe) {
  const range = html("input", { type: "range", "aria-label": "time", oninput: () => show() });
  const [label, play] = [
    html("span", { class: "step" }),
    button("Play", toggle, { class: "play" }),
  ];
  let [times, request] = [null, null];

  function show(frame = range.valueAsNumber) {
    range.value = frame;
    const text = `${setup.clock.text} ${times[frame]} of ${times.at(-1)} ${setup.clock.unit}`;
    label.textContent = range.ariaValueText = text.trim();
    onframe(frame, times[frame]);
  }

  function nearest(time) {
    const gap = (frame) => Math.abs(times[frame] - time);
    return times.reduce((best, _, frame) => (gap(frame) < gap(best) ? frame : best), 0);
  }

  function stop() {
    cancelAnimationFrame(request);
    [request, play.textContent] = [null, "Play"];
  }

  function toggle() {
    if (request) return stop();
    let [position, before] = [range.valueAsNumber % (times.length - 1) || 0, performance.now()];
    function advance(now) {
      position += (Math.max(now - before, 0) / PLAY_MS) * times.length;
      before = now;
      show(Math.min(Math.floor(position), times.length - 1));
      if (position >= times.length - 1) stop();
      else request = requestAnimationFrame(advance);
    }
    [request, play.textContent] = [requestAnimationFrame(advance), "Pause"];
  }
  range.addEventListener("pointerdown", stop);

  return {
    stop,
    element: html("div", { class: "row time" }, play, range, label),
    seek: (time) => show(nearest(time)),
    load(frames) {
      const time = times ? times[range.valueAsNumber] : frames.times[frames.opening];
      times = frames.times;
      range.max = times.length - 1;
      show(nearest(time));
    },
  };
}
