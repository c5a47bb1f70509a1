// Calls to the server. A call is a path, and for a POST also a body of JSON text.
import { parseJson } from "./json.js";

const QUERY_TIMEOUT_MS = 30000;

// The code is one of the API's, or "unreachable" if no answer of the API's came.
export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export const storedKey = () => sessionStorage.getItem("key");
export const storeKey = (key) => sessionStorage.setItem("key", key);

async function exchange({ path, body }, timeoutMs) {
  const key = storedKey();
  try {
    const response = await fetch(path, {
      method: body ? "POST" : "GET",
      body,
      headers: key ? { Authorization: `Bearer ${key}` } : {},
      signal: AbortSignal.timeout(timeoutMs),
    });
    return { response, text: await response.text() };
  } catch (failure) {
    if (failure.name === "TimeoutError") {
      throw new ApiError("unreachable", `The server did not answer within ${timeoutMs / 1000} s.`);
    }
    throw new ApiError("unreachable", "The server cannot be reached.");
  }
}

// Gives the answer parsed, except that the metrics are text. It fails only with an ApiError.
export async function request(call, timeoutMs = QUERY_TIMEOUT_MS) {
  const { response, text } = await exchange(call, timeoutMs);
  if (response.ok && call.path === "metrics") return text;
  let answer = null;
  try {
    answer = parseJson(text);
  } catch {
    // A proxy may answer in the server's place.
  }
  if (response.ok && answer) return answer;
  if (answer?.error?.code) throw new ApiError(answer.error.code, answer.error.message);
  throw new ApiError("unreachable", `An answer with status ${response.status} is not Shelflife's.`);
}

export function curlLine({ path, body }) {
  const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
  const header = storedKey() ? ' -H "Authorization: Bearer $KEY"' : "";
  return `curl -s ${quoted(new URL(path, location).href)}${header} -d ${quoted(body)}`;
}
