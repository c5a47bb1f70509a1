// The form that asks for the server's key.
import { storedKey, storeKey } from "./api.js";
import { byId, showChildren } from "./dom.js";

const REFUSAL = "The server refused that key.";
let isKeyNew = false; // If so, a request that is under way may have the earlier key.

// Takes the failure of the latest request for the status, or null if that succeeded.
export function showLock(failure) {
  if (failure && failure.code !== "unauthorized") return;
  byId("unlock").hidden = !failure;
  const isRefused = failure && storedKey() !== null && !isKeyNew;
  if (isRefused) showChildren(byId("refusal"), REFUSAL);
  else showChildren(byId("refusal"));
  isKeyNew = false;
}

byId("unlock").onsubmit = (event) => {
  event.preventDefault();
  // A header cannot hold the invisible characters that a paste may bring along.
  storeKey(byId("key").value.replace(/[^!-~]/g, ""));
  isKeyNew = true;
  byId("key").value = "";
  showChildren(byId("refusal"));
};
