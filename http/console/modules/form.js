// The search form, and the URL that holds what was typed into it. That is in the fragment, which is
// not sent to servers or their logs.
import { byId, element, setChildren } from "./dom.js";
import { findFault, parseJson } from "./json.js";

const INPUTS = ["subject", "filter", "context", "rank", "params", "explain", "model", "k"];

// The position is an index into the input's text, if that is not the JSON that it should be.
export class InputError extends Error {
  constructor(input, message, position) {
    super(message);
    this.input = input;
    this.position = position;
  }
}

// An id is in quotes where it would otherwise be trimmed, or be taken for a vector.
export function spellId(id) {
  return /^[\s["]|\s$|[\r\n]/.test(id) ? JSON.stringify(id) : id;
}

function readId(input) {
  const text = byId(input).value.trim();
  try {
    return text.startsWith('"') ? JSON.parse(text) : text;
  } catch {
    throw new InputError(input, "An id that begins with a quote must be a JSON string.");
  }
}

function readSubject() {
  const text = byId("subject").value.trim();
  if (!text) return null;
  if (!text.startsWith("[")) return { id: readId("subject") };
  try {
    const list = parseJson(text);
    return list.some((each) => typeof each === "string") ? { ids: list } : { vector: list };
  } catch {
    throw new InputError("subject", "That is neither a vector like [0.1, 0.3] nor an id.");
  }
}

// Gives the text as it was typed, which is how it goes to the server.
function readObject(input, subject) {
  const text = byId(input).value;
  if (!text.trim()) return undefined;
  const position = findFault(text);
  if (position === null) return text.trim();
  const place = position < text.length ? `at character ${position + 1}` : "at its end";
  throw new InputError(input, `${subject} not a JSON object. The fault is ${place}.`, position);
}

export function readForm() {
  return {
    subject: readSubject(),
    filter: readObject("filter", "The filter is"),
    context: readObject("context", "The context is"),
    rank: byId("rank").value.trim() ? byId("rank").value : undefined,
    params: readObject("params", "The params are"),
    explain: readId("explain") || undefined,
    model: byId("model").value || undefined,
    k: Number(byId("k").value),
  };
}

// A name that the server lacks stays on offer while it is chosen, so that its search says so.
export function offerModels(status, chosen = byId("model").value) {
  const names = new Set(status.has_models_topic ? status.models.map((model) => model.name) : []);
  if (chosen) names.add(chosen);
  const options = [...names].map((name) => element("option", { value: name }, name));
  const select = byId("model");
  setChildren(select, element("option", { value: "" }, "The default"), ...options);
  if (select.value !== chosen) select.value = chosen;
  select.closest("label").hidden = names.size === 0;
}

export function fragmentOfForm() {
  const values = INPUTS.map((input) => [input, byId(input).value]);
  return `#${new URLSearchParams(values.filter(([, value]) => value))}`;
}

// Pages count from 0, but from 1 in the URL.
export function fragmentWithPage(page) {
  const values = new URLSearchParams(location.hash.slice(1));
  values.delete("page");
  if (page > 0) values.set("page", page + 1);
  return `#${values}`;
}

// Returns the URL's page.
export function fillFormFromUrl(status) {
  const values = new URLSearchParams(location.hash.slice(1));
  offerModels(status, values.get("model") ?? "");
  for (const input of INPUTS) byId(input).value = values.get(input) ?? "";
  byId("k").value ||= status.picture_side ? 21 : 10;
  return Math.max(parseInt(values.get("page")) || 1, 1) - 1;
}
