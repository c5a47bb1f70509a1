// Whatever comes from the server enters the page as text, never as markup.
const REFRESH_MS = 1000, HISTORY = 120, PICTURES = 21;
let status = null;
const $ = (id) => document.getElementById(id);
const whole = (value) => Math.round(value).toLocaleString("en");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

async function request(path, body) {
  const key = sessionStorage.getItem("key");
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body,
    headers: key ? { Authorization: `Bearer ${key}` } : {},
    signal: AbortSignal.timeout(10000),
  });
  if (path.startsWith("v1/")) $("unlock").hidden = response.status !== 401;
  if (!response.ok) {
    const { error } = await response.json();
    throw Object.assign(new Error(error.message), { code: error.code });
  }
  return path === "metrics" ? response.text() : response.json();
}

// ---- Charts ----

async function scrape() {
  const lines = (await request("metrics")).matchAll(/^shelflife_(\w+)(\S*) (\S+)$/gm);
  const series = {};
  for (const [, name, labels, value] of lines) (series[name] ??= []).push({ labels, value: +value });
  const sum = (name) => series[name]?.reduce((total, each) => total + each.value, 0) ?? NaN;
  return { series, sum, seconds: performance.now() / 1000 };
}

// In milliseconds: the bound of the bucket that holds it.
function percentile99(now, before) {
  const name = "query_duration_seconds_bucket";
  const counts = now.series[name].map((each, i) => each.value - before.series[name][i].value);
  const bucket = now.series[name][counts.findIndex((count) => count >= 0.99 * counts.at(-1))];
  return counts.at(-1) > 0 ? 1000 * parseFloat(bucket.labels.split('"')[1]) : NaN;
}

const charts = [
  ["Items", (now) => now.sum("items") || (status?.items ?? now.sum("items")), whole],
  ["Events a second", (now, before) =>
    (now.sum("events_total") - before.sum("events_total")) / (now.seconds - before.seconds), whole],
  ["Lag, in records", (now) => now.sum("partition_lag"), whole],
  ["Search time, p99", percentile99, (value) => `≤ ${+value.toPrecision(3)} ms`],
  ["Measured recall", (now) => now.sum("recall"), (value) => value.toFixed(3)],
].map(([title, measure, format]) => {
  const [svg, line] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", "0 0 1 1");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.append(line);
  const panel = element("section", "", "panel chart"), figure = element("output", "–");
  panel.append(element("h2", title), figure, svg);
  $("charts").append(panel);
  return { measure, format, figure, line, values: [] };
});

function draw({ values, line, figure, format }) {
  const highest = Math.max(...values.filter(Number.isFinite), 1e-9), last = values.at(-1);
  const steps = values.map((value, i) => {
    const point = `${i / Math.max(values.length - 1, 1)} ${1 - value / highest}`;
    if (!Number.isFinite(value)) return "";
    return Number.isFinite(values[i - 1]) ? `L${point}` : `M${point}h0`;
  });
  line.setAttribute("d", steps.join(""));
  figure.textContent = Number.isFinite(last) ? format(last) : "–";
}

const scrapes = [];

async function refreshCharts() {
  scrapes.push(await scrape());
  scrapes.splice(0, scrapes.length - 4);
  for (const chart of charts) {
    const value = chart.measure(scrapes.at(-1), scrapes[0]);
    chart.values = [...chart.values, value < 0 ? NaN : value].slice(-HISTORY);
    draw(chart);
  }
}

// ---- Status ----

function fill(table, header, rows) {
  const line = (tag, cells) => {
    const row = element("tr");
    row.append(...cells.map((cell) => element(tag, cell)));
    return row;
  };
  const text = JSON.stringify(rows);
  if (table.shown === text) return; // so that a selection survives
  table.shown = text;
  table.replaceChildren(line("th", rows.length ? header : ["None"]), ...rows.map((row) => line("td", row)));
}

function show(id, text, bad) {
  $(id).textContent = text;
  $(id).classList.toggle("bad", bad);
}

function showWarnings(warnings) {
  const list = $("warnings").querySelector("dl"), text = JSON.stringify(warnings);
  $("warnings").hidden = !warnings.length;
  if (list.shown === text) return;
  list.shown = text;
  list.replaceChildren(...warnings.flatMap((each) => [element("dt", each.code), element("dd", each.message)]));
}

async function refreshStatus() {
  status = await request("v1/status");
  const trouble = [
    !status.ready && "not ready",
    status.broker_connected === false && "no broker",
    status.memory_full && "memory is full",
  ].filter(Boolean);
  show("state", trouble.join(", ") || "ready", trouble.length > 0);
  showWarnings(status.warnings ?? []);
  const shard = status.shard?.endsWith("/1") === false ? `, shard ${status.shard}` : "";
  $("shape").textContent = status.dim ? `${status.dim} dimensions, ${status.metric}${shard}` : "";
  fill($("partitions"), ["Topic", "Partition", "Offset", "Lag"], status.partitions.map((each) => [
    each.topic, each.partition, whole(each.offset),
    each.end_offset < 0 ? "unknown" : whole(each.end_offset - each.offset),
  ]));
  $("backends").closest("section").hidden = !status.backends;
  fill($("backends"), ["URL", "Shard", "State"],
    (status.backends ?? []).map((each) => [each.url, each.shard ?? "", each.problem ?? "ready"]));
  const { rejects } = await request("v1/rejects");
  fill($("rejects"), ["Record", "Item", "Cause"], rejects.reverse().map((each) => [
    `${each.topic}/${each.partition}@${each.offset}`, each.id ?? "", `${each.reason}: ${each.message}`,
  ]));
}

// ---- Search ----

let liveSearch = null; // the search that is kept up to date
const cards = new Map();

async function paint(canvas, card, id) {
  const side = canvas.width = canvas.height = status.picture_side, image = new ImageData(side, side);
  card.vector = (await request(`v1/items/${encodeURIComponent(id)}`)).vector;
  card.vector.forEach((ink, i) => image.data.set([255 - ink, 255 - ink, 255 - ink, 255], 4 * i));
  canvas.getContext("2d").putImageData(image, 0, 0);
}

function cardFor(id) {
  const card = element("button", "", "result");
  if (status?.picture_side) {
    paint(card.appendChild(element("canvas")), card, id).catch(() => {}); // it has just expired
  }
  card.append(element("b", id), element("span"), element("small"));
  card.onclick = () => {
    $("subject").value = /^[\s["]|\s$/.test(id) ? JSON.stringify(id) : id;
    submit({ id }, card.vector);
  };
  cards.set(id, card);
  return card;
}

// One that has dropped out is shown faded until the next answer.
function present(results, fresh) {
  const shown = results.map(({ id, score, metadata }) => {
    const card = cards.get(id) ?? cardFor(id);
    card.classList.remove("leaving");
    card.querySelector("span").textContent = status?.picture_side ? "" : score.toPrecision(4);
    card.querySelector("small").textContent =
      status?.picture_side ? Object.values(metadata).join(" · ") : JSON.stringify(metadata);
    card.title = `score ${score}`;
    return card;
  });
  const list = $("results"), before = [...list.children];
  for (const [id, card] of cards) {
    if (shown.includes(card)) continue;
    if (fresh || !card.classList.toggle("leaving")) {
      cards.delete(id);
      card.remove();
    } else {
      shown.splice(before.indexOf(card), 0, card);
    }
  }
  shown.forEach((card, i) => list.children[i] === card || list.insertBefore(card, list.children[i]));
}

async function refreshResults() {
  const search = liveSearch;
  if (!search) return;
  // The filter goes as it was typed, since JavaScript would round its large integers.
  const query = JSON.stringify({ ...search.query, include_metadata: true });
  const body = search.filter ? `${query.slice(0, -1)},"filter":${search.filter}}` : query;
  const { results, failure } = await request("v1/search", body).catch((failure) => ({ failure }));
  if (search !== liveSearch) return;
  if (failure?.code === "not_found" && search.vector) {
    search.query = { vector: search.vector, k: search.query.k };
    search.title += ", which has expired";
    return refreshResults();
  }
  show("outcome", failure?.message ?? `${results.length} ${search.title}. Click one to find others like it.`, !!failure);
  present(results ?? [], !search.answered);
  search.answered = true;
}

function submit(query, vector, title = query.id ? `most like ${query.id}` : "nearest") {
  const filter = $("filter").value.replace(/[“”]/g, '"').trim();
  liveSearch = { query: { ...query, k: +$("k").value }, filter, vector, title };
  refreshResults();
}

function browse() {
  const vector = Array.from({ length: status.dim }, () => Math.random() - 0.5);
  $("subject").value = "";
  submit({ vector, group_by: { field: "category", limit: 3 } }, null, "of the products that are live now");
}

$("search").onsubmit = (event) => {
  event.preventDefault();
  const text = $("subject").value.trim();
  if (!text && status?.picture_side) return browse();
  try {
    const subject = /^["[]/.test(text) ? JSON.parse(text) : text;
    submit(Array.isArray(subject) ? { vector: subject } : { id: subject });
  } catch {
    liveSearch = null;
    show("outcome", "That is neither a vector like [0.1, 0.3] nor an id.", true);
  }
};
$("browse").onclick = browse;
$("unlock").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", $("key").value.replace(/[^!-~]/g, ""));
  $("key").value = "";
};

for (;;) {
  try {
    await refreshCharts();
    await refreshStatus();
    if (status.picture_side && $("browse").hidden) {
      $("browse").hidden = false;
      $("results").classList.add("pictures");
      $("k").value = PICTURES;
      browse();
    }
    await refreshResults();
  } catch (failure) {
    show("state", failure.code === "unauthorized" ? "locked" : failure.code ?? "unreachable", true);
  }
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
