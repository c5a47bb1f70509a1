// The search that is shown: it begins with the form or the URL, turns its pages, and is kept up to
// date. Each search is one entry in the browser's history, which also remembers its page.
import { showAnswerWarnings, showFault } from "./advice.js";
import { curlLine } from "./api.js";
import { showCards, showQueried } from "./cards.js";
import { byId, setChildren } from "./dom.js";
import { showExplanation } from "./explanation.js";
import {
  fillFormFromUrl, fragmentOfForm, fragmentWithPage, InputError, offerModels, readForm, spellId,
} from "./form.js";
import { fetchItem, fetchPage } from "./query.js";
import { joinNamesOf } from "./status.js";

let status = null;

// A view is a query and a page. Any change makes a new one, and drops the answers for the old.
let view = null;

// The vector of the latest item to be searched by, which stands in for the item once that is gone.
let remembered = {};

const catalogOf = () => ({ joinNames: joinNamesOf(status), pictureSide: status.picture_side });

// ---- Asking ----

// A vector that names no model would not go to the default, so the model is always named.
function withModel(query) {
  const name = query.model ?? status.model;
  const dim = status.models?.find((model) => model.name === name)?.dim ?? status.dim;
  return { ...query, dim, model: status.has_models_topic ? name ?? undefined : query.model };
}

async function fetchQueried({ subject, model }) {
  const id = subject?.id;
  if (id === undefined) return null;
  try {
    const item = await fetchItem(id, model);
    remembered = { id, model, vector: item.vector };
    return item;
  } catch (failure) {
    const isRemembered = remembered.id === id && remembered.model === model && remembered.vector;
    if (failure.code !== "not_found" || !isRemembered) throw failure;
    return { id, vector: remembered.vector, absence: failure.message };
  }
}

async function fetchView(asked) {
  const query = withModel(asked.query);
  const queried = await fetchQueried(query);
  if (queried?.absence) query.subject = { vector: queried.vector };
  return { queried, ...await fetchPage(query, asked.page, asked.cursors, () => asked === view) };
}

// ---- Showing ----

function summaryOf({ items, page, queried, model }, query) {
  if (items.length === 0) return "No item qualifies.";
  let kind = "nearest";
  if (!query.subject) kind = "of the items that are live now";
  else if (query.rank) kind = "best by the formula";
  else if (queried) kind = `most like ${queried.id}`;
  const parts = [`${items.length} ${kind}`];
  if (model) parts.push(`in the model ${model}`);
  if (page > 0) parts.push(`on page ${page + 1}`);
  const sentences = [`${parts.join(", ")}.`];
  if (query.rank && !query.subject) sentences.push("The formula needs an id or a vector.");
  sentences.push("Choose one to find others like it.");
  return sentences.join(" ");
}

function showOutcome(text, isBad) {
  setChildren(byId("outcome"), text);
  byId("outcome").classList.toggle("bad", isBad);
}

// A button that is `disabled` would lose the focus.
function showPager(hasPrevious, hasNext) {
  byId("previous").ariaDisabled = !hasPrevious;
  byId("next").ariaDisabled = !hasNext;
}

function showCalls(calls) {
  setChildren(byId("curl"), calls.map(curlLine).join("\n"));
  byId("curl").parentElement.hidden = calls.length === 0;
}

function showAnswer(answer) {
  showQueried(answer.queried, catalogOf());
  showOutcome(summaryOf(answer, view.query), false);
  showAnswerWarnings(answer.warnings ?? []);
  showExplanation(answer.explain, view.query);
  showCards(answer.items, catalogOf(), !view.isShown || answer.page !== view.page);
  showPager(answer.page > 0, answer.hasNext);
  showCalls(answer.calls);
}

function showFailure(failure) {
  showQueried(null, {});
  showOutcome(failure.message, true);
  showFault(failure);
  showExplanation(null);
  showCards([], {}, true);
  showPager(false, false);
  showCalls([]);
}

// Scrolls only if the answer begins above the screen, or in its last third.
function revealAnswer() {
  const { top } = byId("answer").getBoundingClientRect();
  if (top < 0 || top > innerHeight * 2 / 3) byId("answer").scrollIntoView();
}

// ---- Keeping up to date ----

function rememberPage() {
  if (view.page === 0 && !location.hash) return;
  const fragment = fragmentWithPage(view.page);
  if (fragment !== location.hash) history.replaceState({ cursors: view.cursors }, "", fragment);
}

export async function refreshResults() {
  const asked = view;
  if (!asked || asked.isPending) return;
  asked.isPending = true;
  const answer = await fetchView(asked).catch((failure) => ({ failure }));
  asked.isPending = false;
  if (asked !== view) return;

  const { failure } = answer;
  if (!failure) {
    showAnswer(answer);
    view.page = answer.page;
    rememberPage();
  } else if (failure.code === "unreachable" && view.hasAnswer) {
    showOutcome(`${failure.message} These are the results of the last answer.`, true);
  } else {
    showFailure(failure);
  }
  view.hasAnswer = !failure || (view.hasAnswer && failure.code === "unreachable");
  byId("answer").ariaBusy = false;
  if (!view.isShown && view.reveals) revealAnswer();
  view.isShown = true;
}

function show({ query, page, cursors, reveals }) {
  view = { query, page, cursors, reveals };
  byId("answer").ariaBusy = true;
  refreshResults();
}

function showForm({ page = 0, cursors = [null], reveals }) {
  try {
    show({ query: readForm(), page, cursors, reveals });
  } catch (failure) {
    if (!(failure instanceof InputError)) throw failure;
    view = null;
    byId("answer").ariaBusy = false;
    showFailure(failure);
    if (reveals) revealAnswer();
  }
}

function followUrl() {
  if (!status) return;
  showForm({ page: fillFormFromUrl(status), cursors: history.state?.cursors, reveals: false });
}

// The first status opens the search in the URL.
export function useStatus(latest) {
  const isFirst = !status;
  status = latest;
  if (isFirst) followUrl();
  else offerModels(status);
}

// ---- What the user does ----

function submit() {
  const fragment = fragmentOfForm();
  if (fragment !== location.hash) history.pushState(null, "", fragment);
  if (status) showForm({ reveals: true });
}

// A second press counts even before the first is answered.
function turnPage(button, step) {
  if (!view || button.ariaDisabled === "true") return;
  show({ ...view, page: Math.max(view.page + step, 0), reveals: true });
}

byId("search").onsubmit = (event) => {
  event.preventDefault();
  submit();
};
byId("model").onchange = submit;
byId("browse").onclick = () => {
  byId("subject").value = "";
  submit();
};
byId("results").addEventListener("choose", ({ detail: { id, vector } }) => {
  if (vector) remembered = { id, vector };
  byId("subject").value = spellId(id);
  byId("answer").focus({ preventScroll: true });
  submit();
});
byId("previous").onclick = () => turnPage(byId("previous"), -1);
byId("next").onclick = () => turnPage(byId("next"), 1);
byId("copy").onclick = () => {
  getSelection().selectAllChildren(byId("curl"));
  document.execCommand("copy"); // navigator.clipboard is missing over plain HTTP.
  getSelection().removeAllRanges();
};
addEventListener("popstate", followUrl);
