"use strict";
// One night as strips of SVG on a shared time axis. Times are in seconds, and NaN is a gap.
const chart = document.getElementById("chart");
const [WIDTH, HEIGHT] = [10000, 100];
const SHORTEST_VIEW_S = 10;
const LEAST_DRAG_PX = 4;
const TICK_STEPS_S = [2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400, 604800];
// The classes are stored as wake, light, deep and REM, and drawn from the top as wake, REM, light and deep.
const STAGE_LEVELS = [3, 1, 0, 2];
const LEVEL_NAMES = ["Deep", "Light", "REM", "Wake"];

const view = { panels: [], length: 0, from: 0, to: 0 };

// A trace is `kind` "steps", "area", "line" or "dots". Steps and areas hold each value for `lasts` seconds.
function steps(values, lasts, scale, style, kind = "steps") {
  if (!values) return null;
  const times = values.map((_, i) => i * lasts);
  return { kind, style, lasts, times, values: values.map(value => (value < 0 ? NaN : value * scale)) };
}

function beatTraces(night) {
  let ms = 0;
  const times = night.step_ms.map(step => (ms += step) / 1000);
  const rr = night.step_ms.map((step, i) => step + night.rr_less_step[i]);
  return [
    { kind: "line", style: "blue thin", lasts: 0, times, values: rr.map((value, i) => (night.flag[i] ? NaN : value)) },
    { kind: "dots", style: "orange dots", lasts: 0, times, values: rr.map((value, i) => (night.flag[i] > 1 && value > 0 ? value : NaN)) },
  ];
}

function heartPanel(night) {
  const panel = { style: "heart", text: value => value.toFixed(0) };
  if (night.flag) return { ...panel, title: "RR intervals (ms), rejected ones in orange", traces: beatTraces(night) };
  if (night.bpm) return { ...panel, title: "Heart rate (1/min)", traces: [steps(night.bpm, 30, 1, "blue")] };
  return { ...panel, title: "Mean RR of each epoch (ms)", traces: [steps(night.rr_5ms, 30, 5, "blue")] };
}

function stagePanel(title, stages, style) {
  const traces = [steps(stages?.map(stage => STAGE_LEVELS[stage] ?? -1), 30, 1, style)];
  return { title, traces, style: "stages", scale: { low: -0.5, high: 3.5, marks: [0, 1, 2, 3] }, text: level => LEVEL_NAMES[level] };
}

function sharePanel(title, traces) {
  return { title, traces, style: "", scale: { low: -0.12, high: 1.12, marks: [0, 1] }, text: share => String(Number(share.toFixed(1))) };
}

function panelsOf(night) {
  const apnea = [];
  if (night.scored_apnea) apnea.push("scored in grey");
  if (night.apnea_tenths) apnea.push("probability in orange");
  const quality = night.ecg_tenths ? ", and ECG quality in blue" : "";
  return [
    heartPanel(night),
    stagePanel("Scored stages", night.scored, "black"),
    stagePanel("Predicted stages", night.predicted, "blue"),
    sharePanel(`Apnea: ${apnea.join(", ")}`, [steps(night.scored_apnea, 60, 1, "shaded", "area"), steps(night.apnea_tenths, 60, 0.1, "orange")]),
    sharePanel(`Share covered by usable data${quality}`, [steps(night.covered_tenths, 30, 0.1, "grey"), steps(night.ecg_tenths, 30, 0.1, "blue")]),
  ]
    .map(panel => ({ ...panel, traces: panel.traces.filter(Boolean) }))
    .filter(panel => panel.traces.length);
}

// The last point at or before a time, or else the first.
function indexAt(trace, time) {
  let [low, high] = [0, trace.times.length - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    if (trace.times[middle] <= time) low = middle;
    else high = middle - 1;
  }
  return low;
}

// One point beyond each edge is included, so that lines reach the edges.
const inView = trace => [indexAt(trace, view.from), Math.min(indexAt(trace, view.to) + 2, trace.times.length)];

// Only the first trace sets the scale, since rejected intervals can be many seconds long.
function fittedScale(trace) {
  const known = trace.values.slice(...inView(trace)).filter(Number.isFinite);
  const least = known.length ? known.reduce((a, b) => Math.min(a, b)) : 300;
  const most = known.length ? known.reduce((a, b) => Math.max(a, b)) : 2000;
  const margin = 0.1 * Math.max(most - least, 0.2 * most);
  const [low, high] = [least - margin, most + margin];
  const step = [5, 10, 20, 50, 100, 200, 500, 1000].find(size => (high - low) / size <= 5) ?? 5000;
  return { low, high, marks: multiples(step, low, high) };
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

const across = time => (time - view.from) / (view.to - view.from);
const down = (value, scale) => (scale.high - value) / (scale.high - scale.low);

function pathOf(trace, scale) {
  const x = time => (WIDTH * across(time)).toFixed(1);
  // What lies beyond the scale is drawn at its edge.
  const y = value => (HEIGHT * Math.min(1, Math.max(0, down(value, scale)))).toFixed(1);
  const [first, end] = inView(trace);
  let path = "";
  for (let i = first; i < end; i++) {
    const [time, value] = [trace.times[i], trace.values[i]];
    if (Number.isNaN(value)) continue;
    const move = i === first || Number.isNaN(trace.values[i - 1]) ? "M" : "L";
    const point = `${x(time)} ${y(value)}`;
    if (trace.kind === "dots") path += `M${point}h0`;
    else if (trace.kind === "line") path += move + point;
    else if (trace.kind === "steps") path += `${move}${point}H${x(time + trace.lasts)}`;
    else if (value > 0) path += `M${point}H${x(time + trace.lasts)}V${y(0)}H${x(time)}z`;
  }
  return path;
}

function element(parent, tag, className = "", text = "", style = {}) {
  const made = Object.assign(document.createElement(tag), { className, textContent: text });
  Object.assign(made.style, style);
  return parent.appendChild(made);
}

function svgElement(parent, tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, value));
  return parent.appendChild(made);
}

function clock(time, withSeconds) {
  const two = number => String(Math.floor(number) % 60).padStart(2, "0");
  return `${Math.floor(time / 3600)}:${two(time / 60)}${withSeconds ? `:${two(time)}` : ""}`;
}

function draw() {
  const mostTicks = Math.max(3, chart.clientWidth / 90);
  const step = TICK_STEPS_S.find(size => (view.to - view.from) / size <= mostTicks) ?? TICK_STEPS_S.at(-1);
  const ticks = multiples(step, view.from, view.to);
  chart.replaceChildren();
  for (const panel of view.panels) {
    const scale = panel.scale ?? fittedScale(panel.traces[0]);
    panel.readout = element(element(chart, "p", "title", panel.title), "output");
    const strip = element(chart, "div", `strip ${panel.style}`);
    scale.marks.forEach(mark => element(strip, "span", "", panel.text(mark), { top: `${100 * down(mark, scale)}%` }));
    ticks.forEach(time => element(strip, "i", "", "", { left: `${100 * across(time)}%` }));
    const svg = svgElement(strip, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": panel.title });
    panel.traces.forEach(trace => svgElement(svg, "path", { class: trace.style, d: pathOf(trace, scale) }));
  }
  const axis = element(chart, "div", "ticks");
  ticks.forEach(time => element(axis, "span", "", clock(time, step < 60), { left: `${100 * across(time)}%` }));
  view.readout = element(element(chart, "p", "title note", "Hours and minutes from the start"), "output");
  view.band = Object.assign(element(chart, "div"), { id: "band", hidden: true });
}

function zoom(from, to) {
  const length = Math.min(view.length, Math.max(SHORTEST_VIEW_S, to - from));
  view.from = Math.max(0, Math.min(from, view.length - length));
  view.to = view.from + length;
  draw();
}

function showNight(night) {
  view.panels = panelsOf(night);
  view.length = 30 * night.covered_tenths.length;
  zoom(0, view.length);
}

function valueAt(trace, time) {
  const before = indexAt(trace, time);
  if (trace.lasts) return trace.values[before];
  const isNextNearer = trace.times[before + 1] - time < time - trace.times[before];
  return trace.values[isNextNearer ? before + 1 : before];
}

function readOut(time) {
  view.readout.textContent = clock(time, true);
  for (const panel of view.panels) {
    const values = panel.traces.map(trace => valueAt(trace, time));
    panel.readout.textContent = values.filter(Number.isFinite).map(panel.text).join(", ");
  }
}

function markBand(one, other) {
  const [from, to] = [Math.min(one, other), Math.max(one, other)];
  Object.assign(view.band.style, { left: `${100 * across(from)}%`, width: `${100 * (across(to) - across(from))}%` });
  view.band.hidden = false;
}

function timeAt(event) {
  const box = chart.getBoundingClientRect();
  return view.from + (view.to - view.from) * Math.min(1, Math.max(0, (event.clientX - box.left) / box.width));
}

let drag = null;
chart.addEventListener("pointerdown", event => {
  if (event.button !== 0) return;
  drag = { x: event.clientX, time: timeAt(event), moves: event.shiftKey };
  chart.setPointerCapture(event.pointerId);
});
chart.addEventListener("pointermove", event => {
  if (!view.band) return;
  if (drag?.moves) {
    const shift = drag.time - timeAt(event);
    zoom(view.from + shift, view.to + shift);
  }
  markBand(drag?.time ?? timeAt(event), timeAt(event));
  readOut(timeAt(event));
});
chart.addEventListener("pointerup", event => {
  if (drag && !drag.moves && Math.abs(event.clientX - drag.x) >= LEAST_DRAG_PX) {
    zoom(Math.min(drag.time, timeAt(event)), Math.max(drag.time, timeAt(event)));
  }
  drag = null;
});
chart.addEventListener("pointercancel", () => (drag = null));
chart.addEventListener("pointerleave", () => {
  chart.querySelectorAll("output").forEach(readout => (readout.textContent = ""));
  if (view.band) view.band.hidden = true;
});
chart.addEventListener("dblclick", () => zoom(0, view.length));
