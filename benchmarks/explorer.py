"""How long the explorer takes from an event to the new picture, in JupyterLab in Chromium.

The clock runs in the page. It starts when the event is sent, and stops after the browser has drawn
the first frame in which the panel is no longer busy. Run: python benchmarks/explorer.py
"""

import runpy
import statistics
from pathlib import Path

import pandas as pd
from playwright.sync_api import Locator

HARNESS = Path(__file__).parents[1] / "tests" / "explorer" / "test_explorer_lab.py"
RECONCILED = "**epilib.papers.sirs_threshold.RECONCILED"
# By model: its keywords, a rate, the button for its patch, and places to click one after another.
MODELS: dict[str, tuple[str, str, str, list[int]]] = {
    "sis_cell": ("", "beta", "protected", [45, 54, 55, 46, 56]),
    "sir_patch": ("", "beta", "protected", [24, 34, 42, 43, 44]),
    "sir_vaccination": ("", "beta", "vaccinated", [12, 17, 16, 18, 6]),
    "sirs_threshold": (
        f"travel_threshold=1000, vaccination_threshold=200, {RECONCILED}",
        "beta",
        "where u acts",
        [0, 1, 2, 4, 5],
    ),
    "covid_regions": ("", "alpha1", "controlled", [1, 0, 0, 1]),
}
TARGETS = {"time slider": 100, "parameter": 500, "change of patch": 2000}

# Moves the slider with this label to a share of its range, or without a label clicks a place.
TIME_ONE_EVENT = """async (panel, [label, value]) => {
    const drawn = () => new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
    await drawn();
    const began = performance.now();
    if (label) {
        const slider = panel.querySelector(`[aria-label="${label}"]`);
        slider.value = value * slider.max;
        slider.dispatchEvent(new Event("input"));
    } else {
        const cells = panel.querySelector(".cells");
        const [box, side] = [cells?.getBoundingClientRect(), panel.querySelector("canvas")?.width];
        const point = cells && {
            clientX: box.left + ((value % side) + 0.5) * (box.width / side),
            clientY: box.top + (Math.floor(value / side) + 0.5) * (box.height / side),
        };
        const target = cells ?? panel.querySelector(`[data-place="${value}"]`);
        target.dispatchEvent(new MouseEvent("click", { bubbles: true, ...point }));
    }
    if (label !== "time") {
        if (panel.ariaBusy !== "true") throw new Error("the event started no solve");
        await new Promise((done) => {
            const watch = new MutationObserver(() => panel.ariaBusy === "false" && done());
            watch.observe(panel, { attributeFilter: ["aria-busy"] });
        });
    }
    await drawn();
    const took = performance.now() - began;
    const message = panel.querySelector("[role=alert]").textContent;
    if (message) throw new Error(message);
    return took;
}"""


def measure() -> pd.DataFrame:
    """Return the median, worst and target time in milliseconds, for each event and model."""
    harness = runpy.run_path(str(HARNESS))
    browser = harness["find_browser"]()
    if browser is None:
        raise RuntimeError("no browser was found; install chromium, or set EPILIB_BROWSER")
    cells = [
        f"import epilib\nepilib.explore(epilib.papers.{key}.problem({keywords}))"
        for key, (keywords, *_) in MODELS.items()
    ]
    rows = []
    with harness["lab"](cells, browser) as (page, _):
        page.locator(".epilib").nth(len(MODELS) - 1).wait_for()
        for number, model in enumerate(MODELS):
            for event, times in _time_events(page.locator(".epilib").nth(number), model).items():
                rows.append((event, model, statistics.median(times), max(times), TARGETS[event]))
    table = pd.DataFrame(rows, columns=["event", "model", "median_ms", "worst_ms", "target_ms"])
    return table.sort_values("target_ms", kind="stable", ignore_index=True).round(1)


def _time_events(panel: Locator, model: str) -> dict[str, list[float]]:
    """Return the milliseconds that each event took, by kind of event."""
    _, rate, patch, places = MODELS[model]
    panel.scroll_into_view_if_needed()
    frames = [panel.evaluate(TIME_ONE_EVENT, ["time", k / 20]) for k in range(21)]
    # From 0.63 to 1.6 times the rate, and back to it.
    shares = [0.4, 0.42, 0.44, 0.46, 0.48, 0.52, 0.54, 0.56, 0.58, 0.6, 0.5]
    solves = [panel.evaluate(TIME_ONE_EVENT, [rate, share]) for share in shares]
    panel.get_by_role("button", name=patch).click()
    patches = [panel.evaluate(TIME_ONE_EVENT, [None, place]) for place in places]
    return dict(zip(TARGETS, [frames, solves, patches], strict=True))


if __name__ == "__main__":
    print(measure().to_string(index=False))
