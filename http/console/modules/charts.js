// The figures at the top of the page, each with its line over the last two minutes. They are those
// of the default model.
import { formatSeconds, isStale, stalenessOf } from "./contact.js";
import { byId, element, setChildren } from "./dom.js";

const POINTS = 120;
const RATE_SAMPLES = 4; // A rate is taken over so many samples.
const SVG = "http://www.w3.org/2000/svg";

const whole = (value) => Math.round(value).toLocaleString("en");
const total = (values) => values.reduce((sum, value) => sum + value, 0);

// Gives each metric's series, without those of other models.
function parseMetrics(text, model) {
  const metrics = new Map();
  for (const [, name, labels, value] of text.matchAll(/^shelflife_(\w+)(\S*) (\S+)$/gm)) {
    const owner = /[{,]model="([^"]*)"/.exec(labels)?.[1] ?? model;
    if (owner !== model) continue;
    if (!metrics.has(name)) metrics.set(name, []);
    metrics.get(name).push({ labels, value: Number(value) });
  }
  return metrics;
}

function sumOf(sample, name) {
  const series = sample.metrics.get(name);
  return series ? total(series.map((each) => each.value)) : NaN;
}

function eventRate(now, before) {
  const events = sumOf(now, "events_total") - sumOf(before, "events_total");
  return events / (now.seconds - before.seconds);
}

function lag({ status }) {
  const { partitions } = status;
  if (partitions.length === 0 || partitions.some((each) => each.end_offset < 0)) return NaN;
  return total(partitions.map((each) => Math.max(each.end_offset - each.offset, 0)));
}

// In milliseconds: the bound of the bucket that holds it.
function searchTimeP99(now, before) {
  const name = "query_duration_seconds_bucket";
  const buckets = now.metrics.get(name) ?? [];
  const counts = buckets.map((each, i) => each.value - before.metrics.get(name)?.[i]?.value);
  if (!(counts.at(-1) > 0)) return NaN;
  const bucket = buckets[counts.findIndex((count) => count >= 0.99 * counts.at(-1))];
  return 1000 * parseFloat(/le="([^"]*)"/.exec(bucket.labels)[1]);
}

function addChart(chart) {
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 1 1");
  svg.setAttribute("preserveAspectRatio", "none");
  const line = svg.appendChild(document.createElementNS(SVG, "path"));
  const figure = element("output", { ariaLive: "off" }, "–");
  const panel = element("section", { id: chart.id, className: "panel chart" });
  panel.append(element("h2", {}, chart.title), figure, svg);
  byId("charts").append(panel);
  return { ...chart, panel, figure, line, values: [] };
}

const charts = [
  { id: "items", title: "Items", measure: (now) => now.status.items, format: whole },
  { id: "events", title: "Events a second", measure: eventRate, format: whole, needsDaemon: true },
  { id: "lag", title: "Lag, in records", measure: lag, format: whole },
  {
    id: "staleness",
    title: "Staleness",
    measure: (now) => stalenessOf(now.status),
    format: formatSeconds,
  },
  {
    id: "time",
    title: "Search time, p99",
    measure: searchTimeP99,
    format: (value) => `≤ ${Number(value.toPrecision(3))} ms`,
  },
  {
    id: "recall",
    title: "Measured recall",
    measure: (now) => sumOf(now, "recall"),
    format: (value) => value.toFixed(3),
    needsDaemon: true,
  },
].map(addChart);

// A value that is not finite leaves a gap in the line.
function addPoint(chart, value) {
  const values = chart.values = [...chart.values, value].slice(-POINTS);
  const highest = Math.max(...values.filter(Number.isFinite), 1e-9);
  const steps = values.map((each, i) => {
    if (!Number.isFinite(each)) return "";
    const point = `${i / Math.max(values.length - 1, 1)} ${1 - each / highest}`;
    return Number.isFinite(values[i - 1]) ? `L${point}` : `M${point}h0`;
  });
  chart.line.setAttribute("d", steps.join(""));
}

let samples = [];

export function updateCharts(status, metricsText) {
  const metrics = parseMetrics(metricsText, status.model);
  const now = { status, metrics, seconds: performance.now() / 1000 };
  samples = [...samples, now].filter((each) => each.status.model === status.model);
  samples = samples.slice(-RATE_SAMPLES);
  for (const chart of charts) {
    // A counter falls when its daemon restarts.
    const measured = Number(chart.measure(now, samples[0]));
    const value = measured < 0 ? NaN : measured;
    addPoint(chart, value);
    setChildren(chart.figure, Number.isFinite(value) ? chart.format(value) : "–");
    chart.panel.hidden = Boolean(chart.needsDaemon && status.backends);
  }
  byId("staleness").classList.toggle("bad", isStale(status));
  // A stale server without a lag has not heard from its broker.
  byId("lag").classList.toggle("outdated", isStale(status) && lag(now) === 0);
}

// The figures stay as they were, and no rate is taken across the gap.
export function interruptCharts() {
  samples = [];
  for (const chart of charts) addPoint(chart, NaN);
}
