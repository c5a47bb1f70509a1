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

// ---- The form ----

const FIELDS = ["subject", "filter", "context", "explain", "k"];
const idFrom = (text) => (text.startsWith('"') ? JSON.parse(text) : text);
const spelt = (id) => (/^[\s["]|\s$/.test(id) ? JSON.stringify(id) : id);

function isObject(text) {
  try {
    return JSON.parse(text)?.constructor === Object;
  } catch {
    return false;
  }
}

// What Python or JavaScript would have meant by it.
function asJson(text) {
  const words = { True: "true", False: "false", None: "null", true: "true", false: "false", null: "null" };
  const token = /"(?:\\.|[^"])*"|'([^']*)'|-?\d[\d.e+-]*(?![^\s,}\]])|([^\s"'{}[\]:,=]+)|=+|,(?=\s*[}\]])/g;
  const json = text.replace(token, (all, quoted, word) => {
    if (quoted !== undefined) return JSON.stringify(quoted);
    if (word !== undefined) return Object.hasOwn(words, word) ? words[word] : JSON.stringify(word);
    return all.startsWith("=") ? ":" : all === "," ? "" : all;
  });
  return [json, `${json}}`, `{${json}}`].find(isObject);
}

function advise(text, field, correction) {
  $("advice").hidden = !text;
  $("advice").firstChild.textContent = text;
  $("correct").hidden = !correction;
  $("correct").onclick = () => {
    $(field).value = correction;
    submit();
  };
}

// The filter and the context go as they were typed, since JavaScript would round large integers.
function conditions() {
  return ["filter", "context"].flatMap((field) => {
    const text = $(field).value.replace(/[“”]/g, '"').replace(/[‘’]/g, "'").trim();
    if (!text || isObject(text)) return text ? [`"${field}":${text}`] : [];
    const correction = asJson(text);
    advise(correction ? `Did you mean ${correction}?` : `Write it like ${$(field).placeholder}.`, field, correction);
    throw new Error(`The ${field} is not a JSON object.`);
  });
}

function subject() {
  const text = $("subject").value.trim();
  try {
    if (!text.startsWith("[")) return text ? { id: idFrom(text) } : null;
    const list = JSON.parse(text);
    return list.some((each) => typeof each === "string") ? { ids: list } : { vector: list };
  } catch {
    throw new Error("That is neither a vector like [0.1, 0.3] nor an id.");
  }
}

// ---- Results ----

let live = null; // the search or the page of items that is kept up to date
const cards = new Map();

const times = ({ starts_at, expires_at }) =>
  [starts_at && `starts ${starts_at}`, expires_at ? `expires ${expires_at}` : "never expires"].filter(Boolean).join(", ");
const lookUp = (id) => request(`v1/items/${encodeURIComponent(id)}`);

function picture(vector) {
  const canvas = element("canvas"), side = canvas.width = canvas.height = status.picture_side;
  const image = new ImageData(side, side);
  vector.forEach((ink, i) => image.data.set([255 - ink, 255 - ink, 255 - ink, 255], 4 * i));
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function cardFor(id) {
  const card = element("button", "", "result");
  if (status?.picture_side) {
    const blank = card.appendChild(picture([]));
    lookUp(id).then(({ vector }) => blank.replaceWith(picture(card.vector = vector)), () => {}); // it has just expired
  }
  card.append(element("b", id), element("span"), element("small"));
  card.onclick = () => {
    $("subject").value = spelt(id);
    submit(card.vector);
  };
  cards.set(id, card);
  return card;
}

// One that has dropped out is shown faded until the next answer.
function present(results, fresh) {
  const shown = results.map((item) => {
    const card = cards.get(item.id) ?? cardFor(item.id), { score, metadata } = item;
    card.classList.remove("leaving");
    card.querySelector("span").textContent = status?.picture_side ? "" : score?.toPrecision(4) ?? times(item);
    card.querySelector("small").textContent =
      status?.picture_side ? Object.values(metadata).join(" · ") : JSON.stringify(metadata);
    card.title = score === undefined ? times(item) : `score ${score}`;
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

async function refreshQueried(view) {
  const item = view.id === undefined ? null : await lookUp(view.id).catch((failure) => ({ failure }));
  if (view !== live) return;
  view.vector = item?.vector ?? view.vector;
  const parts = !item ? [] : item.failure ? [element("span", item.failure.message)] : [
    element("b", item.id), element("span", `${item.state}, ${times(item)}`), element("small", JSON.stringify(item.metadata)),
  ];
  const text = parts.map((part) => part.textContent).join();
  if ($("queried").shown === text) return;
  $("queried").shown = text;
  $("queried").hidden = !item;
  $("queried").replaceChildren(...(item && view.vector && status?.picture_side ? [picture(view.vector)] : []), ...parts);
}

const bodyOf = (view, fields) => `{${[JSON.stringify(fields).slice(1, -1), ...view.conditions].filter(Boolean)}}`;

function requestFor(view) {
  const { k, page, query, explain } = view;
  if (!query) return ["v1/list", bodyOf(view, { limit: k, cursor: view.cursors[page] })];
  return ["v1/search", bodyOf(view, { ...query, k, offset: page * k || undefined, explain, include_metadata: true })];
}

function showCurl(path, body) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const key = sessionStorage.getItem("key") ? ' -H "Authorization: Bearer $KEY"' : "";
  const line = `curl -s ${quoted(new URL(path, location).href)}${key} -d ${quoted(body)}`;
  if ($("curl").textContent !== line) $("curl").textContent = line;
}

function showRemarks({ warnings = [], explain }) {
  const [, wrong, right] = warnings.map((each) => /field "(.*)"; is it "(.*)"\?$/.exec(each)).find(Boolean) ?? [];
  const typed = $("filter").value, corrected = wrong && typed.replaceAll(`"${wrong}"`, () => `"${right}"`);
  advise(warnings.join(" "), "filter", corrected !== typed && corrected);
  $("explanation").hidden = !explain;
  $("explanation").textContent = explain ? `${explain.id}: ${explain.reason}. ${explain.message}` : "";
}

// Without a subject, the item is explained by a search for its own vector.
async function explainAlone(view) {
  const unit = Array.from({ length: status.dim }, () => 1);
  const { vector = unit } = await lookUp(view.explain).catch(() => ({}));
  return (await request("v1/search", bodyOf(view, { vector, k: view.k, explain: view.explain }))).explain;
}

async function refreshResults() {
  const view = live;
  if (!view) return;
  const [path, body] = requestFor(view);
  await refreshQueried(view);
  const answer = await request(path, body).catch((failure) => ({ failure })), { failure } = answer;
  if (!failure && !view.query && view.explain) answer.explain = await explainAlone(view).catch(() => null);
  if (view !== live) return;
  if (failure?.code === "not_found" && view.vector) {
    view.query = { vector: view.vector };
    view.title += ", which has expired";
    return refreshResults();
  }
  const items = answer.results ?? answer.items ?? [], where = view.page ? `, on page ${view.page + 1}` : "";
  const summary = items.length ? `${items.length} ${view.title}${where}. Click one to find others like it.` : "No item qualifies.";
  show("outcome", failure?.message ?? summary, !!failure);
  showRemarks(answer);
  showCurl(path, body);
  present(items, !view.answered);
  view.answered = true;
  view.cursors[view.page + 1] = answer.cursor;
  $("previous").disabled = view.page === 0;
  $("next").disabled = view.query ? items.length < view.k || (view.page + 2) * view.k > 1000 : !answer.cursor;
}

function begin(vector) {
  live = null;
  showRemarks({});
  try {
    const query = subject(), explain = idFrom($("explain").value.trim()) || undefined;
    const title = !query ? "of the items that are live now" : query.id ? `most like ${query.id}` : "nearest";
    live = { query, id: query?.id, vector, explain, title, conditions: conditions(), k: +$("k").value, page: 0, cursors: [] };
    refreshResults();
  } catch (failure) {
    show("outcome", failure.message, true);
    present([], true);
  }
}

// Each search has a URL. It is in the fragment, which is not sent to servers or their logs.
function submit(vector) {
  const fragment = `#${new URLSearchParams(FIELDS.map((id) => [id, $(id).value]).filter(([, value]) => value))}`;
  if (location.hash !== fragment) history.pushState(null, "", fragment);
  begin(vector);
}

function followUrl() {
  const given = new URLSearchParams(location.hash.slice(1));
  for (const id of FIELDS) $(id).value = given.get(id) ?? (id !== "k" ? "" : status?.picture_side ? PICTURES : 10);
  begin();
}

function turnPage(step) {
  live = { ...live, page: live.page + step, answered: false };
  $("previous").disabled = $("next").disabled = true;
  refreshResults();
}

$("search").onsubmit = (event) => {
  event.preventDefault();
  submit();
};
$("browse").onclick = () => {
  $("subject").value = "";
  submit();
};
$("previous").onclick = () => live && turnPage(-1);
$("next").onclick = () => live && turnPage(1);
$("copy").onclick = () => {
  getSelection().selectAllChildren($("curl"));
  document.execCommand("copy"); // navigator.clipboard is missing over plain HTTP
};
$("unlock").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", $("key").value.replace(/[^!-~]/g, ""));
  $("key").value = "";
};
onpopstate = followUrl;

for (let opened = false; ;) {
  try {
    await refreshCharts();
    await refreshStatus();
    $("results").classList.toggle("pictures", !!status.picture_side);
    if (opened || live) await refreshResults();
    else followUrl();
    opened = true;
  } catch (failure) {
    show("state", failure.code === "unauthorized" ? "locked" : failure.code ?? "unreachable", true);
  }
  await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
}
