// Helpers for elements, numbers and axes.
// Text enters the page as text nodes, never as markup. The one exception is the HTML of the
// equations, which the kernel makes from numbers and escaped Python identifiers.

function populate(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter((child) => child != null && child !== false));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  populate(document.createElement(tag), attributes, children);

const svg = (tag, attributes = {}, ...children) =>
  populate(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const setChildren = (element, ...children) => {
  element.replaceChildren();
  return populate(element, {}, children);
};

const svgText = (x, y, anchor, text, attributes = {}) =>
  svg("text", { x, y, "text-anchor": anchor, ...attributes }, text);

const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, ...attributes }, text);

const note = (text, kind = "note") => html("p", { class: kind }, text);
const tableCells = (tag, texts) => texts.map((text) => html(tag, {}, text));
const withUnit = ({ text, unit }) => (unit ? `${text} (${unit})` : text);

function tickBox(text, onchange) {
  const input = html("input", { type: "checkbox", onchange: () => onchange(input.checked) });
  return { input, element: html("label", { class: "tick" }, input, text) };
}

function menu(label, options, onchange) {
  const entries = options.map(([value, text]) => html("option", { value }, text));
  const changed = () => onchange(input.value);
  const input = html("select", { "aria-label": label, onchange: changed }, entries);
  return input;
}

// A row of buttons of which one is pressed.
function buttonGroup(options, onpress) {
  const buttons = options.map(([value, text]) => button(text, () => onpress(value)));
  const press = (value) =>
    buttons.forEach((b, i) => b.setAttribute("aria-pressed", options[i][0] === value));
  return { press, element: html("span", { class: "switches" }, buttons) };
}

const bytes = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
const floats = (view) => new Float32Array(bytes(view).slice().buffer);
const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const roundTo = (x, digits = 3) => Number(x.toPrecision(digits));
const GROUPED = new Intl.NumberFormat("en-US", { maximumFractionDigits: 20 });

// Writes a number as 12,567.08 or 1.2e−7. Whole digits are never rounded away.
function format(x, digits = 4) {
  if (x == null || Number.isNaN(x)) return "–";
  const size = Math.abs(x);
  const text =
    size !== 0 && (size < 1e-4 || size >= 1e12)
      ? roundTo(x, digits).toExponential().replace("e+", "e")
      : GROUPED.format(size >= 10 ** digits ? Math.round(x) : roundTo(x, digits));
  return text.replaceAll("-", "−");
}

function tickLabel(x) {
  const [unit, letter] = [
    [1e9, "G"],
    [1e6, "M"],
  ].find(([u]) => Math.abs(x) >= u) ?? [1, ""];
  return Math.abs(x) >= 1e12 ? format(x) : format(x / unit) + letter;
}

// Returns about `count` round numbers between low and high, at least `least` apart.
function ticks(low, high, count = 5, least = 0) {
  const rough = Math.max((high - low) / count, least);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((m) => m * power >= rough * 0.999);
  const found = [];
  for (let k = Math.ceil(low / step - 1e-9); k * step <= high + step * 1e-9; k++)
    found.push(k * step + 0);
  return found;
}

// The range of the finite values and 0, with a little room beyond them.
function extent(lists, room = 0.05) {
  let [low, high] = [0, 0];
  for (const list of lists)
    for (const value of list)
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  const margin = room * (high - low);
  return margin > 1e-30 ? [low < 0 ? low - margin : 0, high + margin] : [0, 1];
}

// Axes in a picture of the given size: their elements, and the functions from data to pixels.
// `labels` has the optional titles `x` and `y`, and `whole` if the x axis counts whole steps.
function axes({ width, height }, [x0, x1], [y0, y1], labels) {
  const [left, right] = [labels.y ? 66 : 52, width - 14];
  const [top, bottom] = [6, height - (labels.x ? 32 : 18)];
  const x = (value) => left + ((value - x0) / (x1 - x0)) * (right - left);
  const y = (value) => bottom - ((value - y0) / (y1 - y0)) * (bottom - top);
  const elements = [
    ticks(y0, y1, clamp((bottom - top) / 18, 2, 5)).flatMap((t) => [
      svg("path", { class: "rule", d: `M${left} ${y(t)}H${right}` }),
      svgText(left - 5, y(t) + 4, "end", tickLabel(t)),
    ]),
    ticks(x0, x1, clamp((right - left) / 45, 2, 6), labels.whole ? 1 : 0).flatMap((t) => [
      svg("path", { class: "axis", d: `M${x(t)} ${bottom}v4` }),
      svgText(x(t), bottom + 16, "middle", tickLabel(t)),
    ]),
    svg("path", { class: "axis", d: `M${left} ${top}V${bottom}H${right}` }),
    labels.x && svgText((left + right) / 2, height - 3, "middle", labels.x),
    labels.y && svgText(-(top + bottom) / 2, 11, "middle", labels.y, { transform: "rotate(-90)" }),
  ];
  return { x, y, left, right, top, bottom, elements: elements.flat() };
}

// Where a pointer is, in the units of an SVG's viewBox.
const pointIn = (picture, event) =>
  new DOMPoint(event.clientX, event.clientY).matrixTransform(picture.getScreenCTM().inverse());
