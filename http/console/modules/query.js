// Asks the server for one page of a query, as readForm() gives it. A query with a subject is a
// search, and one without is a list. Nothing here touches the page.
import { request } from "./api.js";

const MAX_RESULTS = 10000; // of a search, with those that its offset skips

// The members of `texts` are JSON already.
function callOf(path, values, texts = {}) {
  const members = Object.entries(texts).filter(([, text]) => text !== undefined);
  const written = members.map(([name, text]) => `,"${name}":${text}`).join("");
  return { path, body: `${JSON.stringify(values).slice(0, -1)}${written}}` };
}

function listCall({ k, model, filter, context }, cursor) {
  return callOf("v1/list", { limit: k, cursor, model }, { filter, context });
}

function searchCall({ subject, rank, model, filter, context, params }, options) {
  return callOf("v1/search", { ...subject, rank, model, ...options }, { filter, context, params });
}

// Gives the active and scheduled items among those, with their vectors.
export async function fetchItems(ids, model) {
  return (await request(callOf("v1/items", { ids, model, include_vector: true }))).items;
}

// Only a GET says why an item is missing, but no URL can name an item such as "..".
export async function fetchItem(id, model) {
  const [item] = await fetchItems([id], model);
  const argument = model ? `?model=${encodeURIComponent(model)}` : "";
  return item ?? request({ path: `v1/items/${encodeURIComponent(id)}${argument}` });
}

// A page of a list begins at the cursor that the page before it gave. `cursors` has those that are
// known, and null for the first page. The list is read on from the last of them.
async function fetchListPage(query, wantedPage, cursors, isWanted) {
  let page = Math.min(wantedPage, cursors.length - 1);
  for (;;) {
    const call = listCall(query, cursors[page] ?? undefined);
    const answer = await request(call);
    if (answer.cursor) cursors[page + 1] = answer.cursor;
    if (answer.items.length === 0 && page > 0) {
      wantedPage = --page;
    } else if (page < wantedPage && answer.cursor && isWanted()) {
      page++;
    } else {
      const hasNext = Boolean(answer.cursor);
      return { ...answer, page, hasNext, calls: [call] };
    }
  }
}

async function countResults(query, offset, k) {
  return (await request(searchCall(query, { k, offset }))).results.length;
}

// The search for the next result is one of its own, so that `explain` speaks of this page's k.
async function fetchSearchPage(query, wantedPage) {
  const { k, explain } = query;
  const lastPossible = Math.floor(MAX_RESULTS / k) - 1;
  const page = Math.max(Math.min(wantedPage, lastPossible), 0);
  const offset = page * k;
  const options = { k, offset: offset || undefined, explain, include_metadata: true };
  const call = searchCall(query, options);
  const answer = await request(call);
  const items = answer.results;
  if (items.length === 0 && page > 0) {
    return fetchSearchPage(query, Math.ceil(await countResults(query, 0, offset) / k) - 1);
  }
  const mayHaveNext = items.length === k && page < lastPossible;
  const hasNext = mayHaveNext && await countResults(query, offset + k, 1) > 0;
  return { ...answer, items, page, hasNext, calls: [call] };
}

// Whether an item qualifies does not depend on the vector, so any will do.
function qualificationCall({ explain, model, dim, filter, context }) {
  const vector = Array.from({ length: dim }, (_, i) => Number(i === 0));
  return searchCall({ subject: { vector }, model, filter, context }, { k: 1, explain });
}

// Gives the answer with its `items`, its `page`, `hasNext`, and the `calls` that would repeat it.
// In place of a page beyond the end, it gives the last.
export async function fetchPage(query, page, cursors, isWanted) {
  if (query.subject) return fetchSearchPage(query, page);
  const answer = await fetchListPage(query, page, cursors, isWanted);
  if (!query.explain) return answer;
  const call = qualificationCall(query);
  return { ...answer, explain: (await request(call)).explain, calls: [...answer.calls, call] };
}
