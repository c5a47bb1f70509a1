// Says what is wrong with a query, be it a fault in its JSON or a warning in its answer. Where the
// remedy is certain, a button applies it.
import { byId, element, setChildren } from "./dom.js";
import { STRING } from "./json.js";
import { suggestJson } from "./loose_json.js";

const MISSPELLING = /^no item( has|'s targeting tests) the field "(.*)"; is it "(.*)"\?$/;

let correction = null; // an input, and its new text

function advise(lines, newCorrection = null) {
  correction = newCorrection;
  byId("advice").hidden = lines.length === 0;
  byId("correct").hidden = !correction;
  setChildren(byId("advice").querySelector("div"), ...lines);
}

export function showFault({ input, position }) {
  if (position === undefined) return advise([]);
  const { value: text, placeholder } = byId(input);
  const [faulty = " ", ...rest] = text.slice(position);
  const marked = [text.slice(0, position), element("mark", {}, faulty), rest.join("")];
  const suggestion = suggestJson(text, input === "filter");
  const remedy = suggestion ? `Did you mean ${suggestion}?` : `Write it like ${placeholder}.`;
  const lines = [element("code", {}, ...marked), element("p", {}, remedy)];
  advise(lines, suggestion && { input, text: suggestion });
}

// A string value that reads like the key is left as it is.
function renameKey(json, wrong, right) {
  const strings = new RegExp(`(${STRING.source})(\\s*:)?`, "g");
  return json.replace(strings, (all, string, colon) => {
    const isThatKey = colon && JSON.parse(string) === wrong;
    return isThatKey ? JSON.stringify(right) + colon : all;
  });
}

function correctionFor(warning) {
  const [, verb, wrong, right] = MISSPELLING.exec(warning) ?? [];
  if (!verb) return null;
  const input = verb === " has" ? "filter" : "context";
  const text = renameKey(byId(input).value, wrong, right);
  return text === byId(input).value ? null : { input, text };
}

export function showAnswerWarnings(warnings) {
  const lines = warnings.map((warning) => element("p", {}, element("b", {}, "Warning: "), warning));
  advise(lines, warnings.map(correctionFor).find(Boolean));
}

byId("correct").onclick = () => {
  byId(correction.input).value = correction.text;
  byId("answer").focus({ preventScroll: true });
  byId("search").requestSubmit();
};
