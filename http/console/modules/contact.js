// Says whether what the page shows is current. It is not if the page has lost the server, or if the
// server has fallen behind Kafka.
import { byId, element, setChildren, showChildren } from "./dom.js";

const STALE_SECONDS = 5; // Up to 2 is normal.
let lastContact = null;

// In seconds, or NaN if it is unknown. A router's is that of its stalest ready backend.
export function stalenessOf(status) {
  const servers = status.backends?.filter((backend) => backend.ready) ?? [status];
  const seconds = servers.map((server) => server.staleness_seconds ?? NaN);
  return seconds.length > 0 ? Math.max(...seconds) : NaN;
}

export const isStale = (status) => stalenessOf(status) > STALE_SECONDS;

export function formatSeconds(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return `${Math.round(seconds / 3600)} h`;
}

function showState(text, isBad) {
  setChildren(byId("state"), text);
  byId("state").classList.toggle("bad", isBad);
}

function troublesOf(status) {
  const troubles = [];
  if (!status.ready) troubles.push("not ready");
  if (status.broker_connected === false) troubles.push("no broker");
  if (isStale(status)) troubles.push("stale");
  if (status.ready && Number.isNaN(stalenessOf(status))) troubles.push("staleness unknown");
  if (status.memory_full) troubles.push("memory is full");
  if (status.backends?.some((backend) => !backend.ready)) troubles.push("a backend is not ready");
  return troubles;
}

export function showContact(status) {
  lastContact = new Date();
  document.body.classList.remove("outdated");
  const troubles = troublesOf(status);
  showState(troubles.join(", ") || "ready", troubles.length > 0);
  if (!isStale(status)) return showChildren(byId("notice"));
  showChildren(
    byId("notice"),
    element("b", {}, `Answers may be ${formatSeconds(stalenessOf(status))} old.`),
    " Queries have not seen the end of Kafka's log for that long, so the lag may be greater " +
      "than it shows.",
  );
}

export function showLostContact(failure) {
  const isLocked = failure.code === "unauthorized";
  showState(isLocked ? "locked" : "no contact", true);
  document.body.classList.add("outdated");
  const cause = element("b", {}, isLocked ? "The server needs its key." : failure.message);
  if (lastContact) {
    const time = lastContact.toLocaleTimeString();
    const age = formatSeconds((Date.now() - lastContact) / 1000);
    const since = ` The last contact was at ${time}, ${age} ago. What is grey is from then.`;
    showChildren(byId("notice"), cause, since);
  } else if (isLocked) {
    showChildren(byId("notice"));
  } else {
    showChildren(byId("notice"), cause);
  }
}
