// The parts by which an item is shown: its title, scores, times, fields, joined rows and picture.
import { element } from "./dom.js";
import { isObject } from "./json.js";

const TITLE_NAMES = ["title", "name", "product_name", "headline", "label"];
const PICTURE_NAME = /image|img|picture|photo|thumbnail/i;
const PICTURE_PATH = /\.(avif|gif|jpe?g|png|svg|webp)([?#]|$)/i;
const READS_AS_OTHER_JSON = /^(-?[\d.]+(e[+-]?\d+)?|true|false|null|[[{"].*|\s.*|.*\s|)$/is;

// The item's own fields, and each joined row's, as lists of names and values.
function splitMetadata(metadata, joinNames) {
  const isRow = ([name, value]) => joinNames.has(name) && isObject(value);
  const entries = Object.entries(metadata ?? {});
  return {
    own: entries.filter((entry) => !isRow(entry)),
    rows: entries.filter(isRow).map(([join, row]) => ({ join, fields: Object.entries(row) })),
  };
}

function findTitle(fields, names) {
  const texts = fields.filter(([, value]) => typeof value === "string" && value.trim());
  const named = (title) => texts.find(([name]) => name.toLowerCase() === title);
  return names.map(named).find(Boolean);
}

function findPictureUrl(fields) {
  for (const [name, value] of fields) {
    const url = Array.isArray(value) ? value[0] : value;
    if (typeof url !== "string" || !/^https?:\/\//i.test(url)) continue;
    if (PICTURE_NAME.test(name) || PICTURE_PATH.test(url)) return url;
  }
  return undefined;
}

// A string has quotes only where it could be taken for something else, as "31" could.
function formatValue(value) {
  const isPlain = typeof value === "string" && !READS_AS_OTHER_JSON.test(value);
  return isPlain ? value : JSON.stringify(value);
}

function labelledList(className, pairs) {
  const pair = ([label, text]) =>
    element("div", {}, element("dt", {}, label), " ", element("dd", {}, text));
  return element("dl", { className }, ...pairs.map(pair));
}

export function fieldList(fields) {
  return labelledList("fields", fields.map(([name, value]) => [name, formatValue(value)]));
}

// Without a formula, the API's `score` is the similarity, and comes alone.
export function scoresOf({ score, similarity }) {
  const scores = similarity === undefined ? { similarity: score } : { score, similarity };
  const given = Object.entries(scores).filter(([, value]) => value !== undefined);
  return labelledList("scores", given.map(([name, value]) => [name, Number(value.toPrecision(5))]));
}

export function timesOf({ starts_at, expires_at }) {
  const end = expires_at ? `expires ${expires_at}` : "never expires";
  return starts_at ? `starts ${starts_at}, ${end}` : end;
}

// Gives the `title` and the `pictureUrl`, if it has them, and elements for all other `fields`.
export function describeMetadata(metadata, joinNames) {
  const { own, rows } = splitMetadata(metadata, joinNames);
  const joined = rows.flatMap((row) => row.fields);
  // A row's `name` is likely to be a campaign's or a shop's, and not the item's.
  const title = findTitle(own, TITLE_NAMES) ?? findTitle(joined, ["title"]);
  const rowOf = ({ join, fields }) =>
    element("div", { className: "row" }, element("i", {}, `${join}, joined`), fieldList(fields));
  return {
    title: title?.[1],
    pictureUrl: findPictureUrl([...own, ...joined]),
    fields: [fieldList(own.filter((field) => field !== title)), ...rows.map(rowOf)],
  };
}

// The server's policy lets only this address of the page load pictures.
export const showsPictures = location.pathname.endsWith("/pictures");

export function linkedPicture(url) {
  return element("img", { referrerPolicy: "no-referrer", loading: "lazy", alt: "", src: url });
}

// The demo's vectors are square grey pictures.
export function drawnPicture(vector, side) {
  const canvas = element("canvas", { width: side, height: side });
  const image = new ImageData(side, side);
  vector.forEach((ink, i) => image.data.set([255 - ink, 255 - ink, 255 - ink, 255], 4 * i));
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}
