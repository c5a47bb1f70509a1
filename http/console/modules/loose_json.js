// Works out the JSON object that was meant by a text in the style of Python, JavaScript or SQL:
//
//   {brand: 'acme', new: True}     {"brand": "acme", "new": true}
//   price>=50 and price<100        {"price": {"$gte": 50, "$lt": 100}}
//
// It is a recursive-descent parser, and gives nothing unless it has understood the whole text.
// An object is read into a Map, and any other value into its JSON.
import { NUMBER, Scanner, STRING } from "./json.js";

const WORD = /[\p{L}_][\p{L}\p{N}_.-]*/uy;
const NAME = /\$?[\p{L}_][\p{L}\p{N}_.]*/uy;
const OTHER_STRING = /'[^'\\]*'|“[^“”\\]*”|‘[^‘’\\]*’/y;
const SEPARATOR = /,|&&|and\s/iy;
const COMPARISON = />=|<=|!=|<>|>|</y;
const OPERATORS = { ">=": "$gte", "<=": "$lte", "!=": "$ne", "<>": "$ne", ">": "$gt", "<": "$lt" };
const CONSTANTS = new Map([
  ["true", "true"], ["false", "false"], ["null", "null"], ["none", "null"],
]);
const NO_JSON_VALUE = /^(nan|inf|infinity|undefined|nil)$/i;

function write(value) {
  if (!(value instanceof Map)) return value;
  const members = [...value].map(([name, member]) => `${JSON.stringify(name)}: ${write(member)}`);
  return `{${members.join(", ")}}`;
}

// Two sets of operators on one field are merged. Any other repetition has no sure meaning.
function addMember(object, name, value) {
  const earlier = object.get(name);
  if (earlier === undefined) {
    object.set(name, value);
  } else if (earlier instanceof Map && value instanceof Map) {
    for (const [operator, operand] of value) addMember(earlier, operator, operand);
  } else {
    throw new SyntaxError(`${name} is given twice`);
  }
}

class LooseParser extends Scanner {
  constructor(text, isFilter) {
    super(text);
    this.isFilter = isFilter;
  }

  string() {
    const strict = this.take(STRING);
    return strict ? JSON.parse(strict) : this.take(OTHER_STRING)?.slice(1, -1);
  }

  word() {
    const word = this.expect(WORD);
    if (NO_JSON_VALUE.test(word)) throw new SyntaxError(`JSON has no ${word}`);
    return CONSTANTS.get(word.toLowerCase()) ?? JSON.stringify(word);
  }

  stringOrNumber() {
    const string = this.string();
    return string === undefined ? this.take(NUMBER) : JSON.stringify(string);
  }

  value() {
    if (this.take(/\{/y)) return this.members(/\}|$/y);
    if (this.take(/\[/y)) return this.elements();
    return this.stringOrNumber() ?? this.word();
  }

  elements() {
    const elements = [];
    while (!this.take(/\]/y)) {
      elements.push(write(this.value()));
      this.expect(/,|(?=\])/y);
    }
    return `[${elements.join(", ")}]`;
  }

  // A bare word is no operand of an order, since `price > cost` would mean another field.
  comparison(operator) {
    const operand = operator === "$ne" ? this.value() : this.stringOrNumber();
    if (operand === undefined) throw new SyntaxError(`${operator} has no operand`);
    return new Map([[operator, operand]]);
  }

  valueOfMember(name) {
    const hasColon = this.take(/:/y);
    const sign = this.isFilter && !name.startsWith("$") && this.take(COMPARISON);
    if (sign) return this.comparison(OPERATORS[sign]);
    if (!hasColon) this.expect(/={1,3}/y);
    return this.value();
  }

  members(end) {
    const object = new Map();
    while (this.take(end) === undefined) {
      addMember(object, ...this.member());
      if (this.take(SEPARATOR)) continue;
      this.expect(end);
      break;
    }
    return object;
  }

  member() {
    const name = this.string() ?? this.expect(NAME);
    return [name, this.valueOfMember(name)];
  }
}

// Returns null if the meaning is in doubt. Only a filter may have comparisons.
export function suggestJson(text, isFilter) {
  const parser = new LooseParser(text, isFilter);
  try {
    const object = parser.members(parser.take(/\{/y) ? /\}|$/y : /$/y);
    parser.expect(/$/y);
    return object.size > 0 ? write(object) : null;
  } catch {
    return null;
  }
}
