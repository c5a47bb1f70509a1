// Strict JSON: reading it with every digit, and finding where a text departs from it.

// A number that JavaScript would write otherwise, such as 1234567890123456789 or 19.90.
class ExactNumber extends Number {
  #source;

  constructor(source) {
    super(source);
    this.#source = source;
  }

  toString() {
    return this.#source;
  }

  toJSON() {
    return JSON.rawJSON(this.#source);
  }
}

export function parseJson(text) {
  return JSON.parse(text, (_, value, context) => {
    const source = context?.source;
    const isChanged = typeof value === "number" && source && source !== String(value);
    return isChanged ? new ExactNumber(source) : value;
  });
}

export function isObject(value) {
  return typeof value === "object" && value !== null &&
    Object.getPrototypeOf(value) === Object.prototype;
}

export const STRING = /"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[\da-fA-F]{4})*"/y;
export const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

// Takes tokens off a text, and passes over the white space between them.
export class Scanner {
  position = 0;

  constructor(text) {
    this.text = text;
    this.#skipSpace();
  }

  // The pattern must be sticky. Returns undefined if it does not match here.
  take(pattern) {
    pattern.lastIndex = this.position;
    const token = pattern.exec(this.text)?.[0];
    this.position += token?.length ?? 0;
    this.#skipSpace();
    return token;
  }

  expect(pattern) {
    const token = this.take(pattern);
    if (token === undefined) throw new SyntaxError(`expected ${pattern} at ${this.position}`);
    return token;
  }

  #skipSpace() {
    while (/[ \t\r\n]/.test(this.text.charAt(this.position))) this.position++;
  }
}

function skipObject(scanner) {
  scanner.expect(/\{/y);
  if (scanner.take(/\}/y)) return;
  do {
    scanner.expect(STRING);
    scanner.expect(/:/y);
    skipValue(scanner);
  } while (scanner.take(/,/y));
  scanner.expect(/\}/y);
}

function skipValue(scanner) {
  if (scanner.take(STRING) || scanner.take(NUMBER) || scanner.take(/true|false|null/y)) return;
  if (!scanner.take(/\[/y)) return skipObject(scanner);
  if (scanner.take(/\]/y)) return;
  do skipValue(scanner);
  while (scanner.take(/,/y));
  scanner.expect(/\]/y);
}

// The index at which the text stops being a JSON object, or null if it is one. JSON.parse() would
// tell that only in a message, which differs from browser to browser.
export function findFault(text) {
  const scanner = new Scanner(text);
  try {
    skipObject(scanner);
    scanner.expect(/$/y);
    return null;
  } catch {
    return scanner.position;
  }
}
