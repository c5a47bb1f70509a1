// The cards of the results, and the item that a search is by. A card lasts as long as its item is
// among the results, so that arrivals and departures can be seen.
import { byId, element, setChildren } from "./dom.js";
import {
  describeMetadata, drawnPicture, linkedPicture, scoresOf, showsPictures, timesOf,
} from "./item.js";
import { fetchItems } from "./query.js";

const cards = new Map(); // by id

// Choosing a card raises the event "choose", with the item's id and, in the demo, its vector.
function createCard(id) {
  const card = {
    picture: element("div", { className: "picture" }),
    heading: element("button", { type: "button" }),
    details: element("div"),
  };
  const text = element("div", { className: "text" }, card.heading, card.details);
  card.node = element("article", { className: "result" }, card.picture, text);
  card.node.onclick = (event) => {
    const isSelecting = !card.heading.contains(event.target) && !getSelection().isCollapsed;
    if (isSelecting) return;
    const detail = { id, vector: card.vector };
    byId("results").dispatchEvent(new CustomEvent("choose", { detail }));
  };
  cards.set(id, card);
  return card;
}

function headingOf(id, title) {
  const name = element("span", { className: "id" }, id);
  return title ? [element("span", { className: "title" }, title), " ", name] : [name];
}

function showLinkedPicture(holder, url) {
  const shownUrl = holder.firstChild?.getAttribute("src");
  if (!showsPictures || !url) holder.replaceChildren();
  else if (url !== shownUrl) holder.replaceChildren(linkedPicture(url));
}

function fillCard(card, item, { joinNames, pictureSide }) {
  const { title, pictureUrl, fields } = describeMetadata(item.metadata, joinNames);
  card.pictureUrl = pictureUrl;
  card.node.classList.remove("leaving");
  setChildren(card.heading, ...headingOf(item.id, title));
  if (item.score !== undefined) setChildren(card.details, scoresOf(item), ...fields);
  else if (pictureSide) setChildren(card.details, ...fields);
  else setChildren(card.details, ...fields, element("small", {}, timesOf(item)));
  if (!pictureSide) showLinkedPicture(card.picture, pictureUrl);
}

// A card whose vector does not come stays blank, and asks again at the next refresh.
async function drawPictures(side) {
  const blank = [...cards].filter(([, card]) => !card.vector).map(([id]) => id);
  if (blank.length === 0) return;
  for (const { id, vector } of await fetchItems(blank).catch(() => [])) {
    const card = cards.get(id);
    if (!card) continue;
    card.vector = vector;
    card.picture.replaceChildren(drawnPicture(vector, side));
  }
}

// Unless the page is new, a card that has dropped out stays in its place, faded, until the next
// call. `catalog` has the `joinNames`, and in the demo the `pictureSide`.
export function showCards(items, catalog, isNewPage) {
  const list = byId("results");
  const before = [...list.children];
  const nodes = items.map((item) => {
    const card = cards.get(item.id) ?? createCard(item.id);
    fillCard(card, item, catalog);
    return card.node;
  });
  for (const [id, { node }] of cards) {
    if (nodes.includes(node)) continue;
    if (isNewPage || node.classList.contains("leaving")) {
      cards.delete(id);
      node.remove();
    } else {
      node.classList.add("leaving");
      nodes.splice(before.indexOf(node), 0, node);
    }
  }
  nodes.forEach((node, i) => {
    if (list.children[i] !== node) list.insertBefore(node, list.children[i]);
  });
  list.classList.toggle("drawn", Boolean(catalog.pictureSide));
  byId("pictures").hidden = !showsPictures && ![...cards.values()].some((card) => card.pictureUrl);
  if (catalog.pictureSide) drawPictures(catalog.pictureSide);
}

// Takes the item, or what is known of it and the `absence` that the server reports, or null.
export function showQueried(item, { joinNames, pictureSide }) {
  const panel = byId("queried");
  panel.hidden = !item;
  if (!item) return;
  const { title, pictureUrl, fields } = describeMetadata(item.metadata, joinNames);
  const state = element("small", {}, item.absence ?? `${item.state}, ${timesOf(item)}`);
  setChildren(panel.querySelector("summary"), ...headingOf(item.id, title), " ", state);
  setChildren(panel.querySelector("details > div"), ...fields);
  const picture = panel.querySelector(".picture");
  if (pictureSide && item.vector) picture.replaceChildren(drawnPicture(item.vector, pictureSide));
  else showLinkedPicture(picture, pictureUrl);
}

// The search goes along to the page's other address.
byId("pictures").textContent = showsPictures ? "Hide pictures" : "Show pictures";
byId("pictures").onclick = () => {
  location.assign((showsPictures ? "./" : "pictures") + location.hash);
};
