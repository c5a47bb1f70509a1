// The server's own state: its shape, warnings, partitions, models, joins, backends and rejects.
import { request } from "./api.js";
import { formatSeconds } from "./contact.js";
import { byId, element, fillTable, setChildren } from "./dom.js";

const whole = (value) => value.toLocaleString("en");

// A router's backends each tell their own.
export function joinNamesOf(status) {
  const joins = (status.backends ?? [status]).flatMap((server) => server.joins ?? []);
  return new Set(joins.map((join) => join.name));
}

function showShape(status) {
  const parts = [];
  if (status.has_models_topic && status.model) parts.push(`model ${status.model}`);
  if (status.dim) parts.push(`${status.dim} dimensions`, status.metric);
  if (status.shard && !status.shard.endsWith("/1")) parts.push(`shard ${status.shard}`);
  setChildren(byId("shape"), parts.join(", "));
}

function showWarnings(warnings) {
  const terms = warnings.flatMap((warning) => [
    element("dt", {}, warning.code),
    element("dd", {}, warning.message),
  ]);
  byId("warnings").hidden = warnings.length === 0;
  setChildren(byId("warnings").querySelector("dl"), ...terms);
}

// A table without rows is hidden with its panel.
function showTable(id, header, rows) {
  byId(id).closest("section").hidden = rows.length === 0;
  fillTable(byId(id), header, rows);
}

function partitionRow({ topic, partition, offset, end_offset }) {
  const lag = end_offset < 0 ? "unknown" : whole(Math.max(end_offset - offset, 0));
  return [topic, partition, whole(offset), lag];
}

function modelRow(model, status) {
  const name = model.name === status.model ? `${model.name} (default)` : model.name;
  const state = model.ready ? "ready" : "not ready";
  return [name, whole(model.items), `${model.dim}, ${model.metric}`, state];
}

function backendRow({ url, shard, problem, staleness_seconds }) {
  const staleness = staleness_seconds == null ? "" : formatSeconds(staleness_seconds);
  return [url, shard ?? "", staleness, problem ?? "ready"];
}

export function showStatus(status) {
  showShape(status);
  showWarnings(status.warnings ?? []);
  const partitions = status.partitions.map(partitionRow);
  showTable("partitions", ["Topic", "Partition", "Offset", "Lag"], partitions);
  const models = status.has_models_topic ? status.models.map((each) => modelRow(each, status)) : [];
  showTable("models", ["Name", "Items", "Vectors", "State"], models);
  const joins = (status.joins ?? []).map((join) => [join.name, join.topic, whole(join.rows)]);
  showTable("joins", ["Name", "Topic", "Rows"], joins);
  const backends = (status.backends ?? []).map(backendRow);
  showTable("backends", ["URL", "Shard", "Staleness", "State"], backends);
}

function rejectEntry({ topic, partition, offset, timestamp, id, reason, message }) {
  const record = element("small", {}, `${topic}/${partition}@${offset}`);
  if (timestamp) record.prepend(element("time", {}, timestamp), " ");
  const cause = element("p", {}, element("b", {}, reason), ` ${message}`);
  const entry = element("li", {}, record, cause);
  if (id !== undefined) entry.append(element("small", {}, `id ${id}`));
  return entry;
}

// The newest record comes first, though a router lists one shard's after another's.
function showRejects(rejects) {
  const timeOf = (reject) => Date.parse(reject.timestamp) || 0;
  const entries = rejects.toReversed().sort((a, b) => timeOf(b) - timeOf(a)).map(rejectEntry);
  if (entries.length === 0) entries.push(element("li", {}, "None"));
  setChildren(byId("rejects"), ...entries);
}

// Without contact the list stays as it was, and the notice says that it is old.
export async function refreshRejects() {
  try {
    showRejects((await request({ path: "v1/rejects" })).rejects);
  } catch (failure) {
    if (["unreachable", "unauthorized"].includes(failure.code)) return;
    setChildren(byId("rejects"), element("li", {}, failure.message));
  }
}
