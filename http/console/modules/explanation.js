// Puts the `explain` of an answer into words.
import { byId, element, fillTable, showChildren } from "./dom.js";
import { fieldList, scoresOf } from "./item.js";

// These tell where an item that qualifies stands among the others.
const RANK_REASONS = ["returned", "outranked", "missed"];

const paragraph = (...children) => element("p", {}, ...children);

// Without a subject, the server was asked with an arbitrary vector, so its rank means nothing.
function verdict({ id, reason, message }, query) {
  if (query.subject || !RANK_REASONS.includes(reason)) {
    return paragraph(element("b", {}, `${id}: ${reason}.`), ` ${message}`);
  }
  const sentences = [query.context ? "This viewer may see it." : "It is live."];
  if (query.filter) sentences.push("It passes the filter.");
  sentences.push("A rank needs a query: give an id or a vector.");
  return paragraph(element("b", {}, `${id}: qualifies.`), ` ${sentences.join(" ")}`);
}

function failedTestRow({ field, test, value }) {
  if (value === null) return [field, JSON.stringify(test), "absent"];
  const kind = typeof value === "string" ? ", a string" : "";
  return [field, JSON.stringify(test), JSON.stringify(value) + kind];
}

function failedTests({ reason, failed_tests: tests = [] }) {
  if (tests.length === 0) return [];
  const table = element("table");
  const owner = reason === "targeting" ? "The viewer's value" : "The item's value";
  fillTable(table, ["Field", "Rule", owner], tests.map(failedTestRow));
  if (tests.length === 1) return [table];
  return [paragraph("Each alternative fails by one of these rules."), table];
}

export function showExplanation(explain, query) {
  if (!explain) return showChildren(byId("explanation"));
  const parts = [verdict(explain, query), ...failedTests(explain)];
  if (query.subject && (explain.score ?? explain.similarity) !== undefined) {
    parts.push(scoresOf(explain));
  }
  if (explain.fields) parts.push(fieldList(Object.entries(explain.fields)));
  const exists = !["unknown", "expired"].includes(explain.reason);
  if (exists && !query.context) {
    parts.push(paragraph("Targeting was ignored, since there is no context."));
  }
  showChildren(byId("explanation"), ...parts);
}
