// The console. Once a second it asks the server for its status and its rejects, and repeats the
// search that is shown. Each has its own loop, so that a slow search does not delay the status.
import { request } from "./modules/api.js";
import { interruptCharts, updateCharts } from "./modules/charts.js";
import { showContact, showLostContact } from "./modules/contact.js";
import { refreshResults, useStatus } from "./modules/results.js";
import { refreshRejects, showStatus } from "./modules/status.js";
import { showLock } from "./modules/unlock.js";

const REFRESH_MS = 1000;
const STATUS_TIMEOUT_MS = 4000;

async function refreshStatus() {
  const get = (path) => request({ path }, STATUS_TIMEOUT_MS);
  let status, metrics;
  try {
    [status, metrics] = await Promise.all([get("v1/status"), get("metrics")]);
  } catch (failure) {
    showLock(failure);
    showLostContact(failure);
    interruptCharts();
    return;
  }
  showLock(null);
  showContact(status);
  showStatus(status);
  updateCharts(status, metrics);
  useStatus(status);
}

async function repeat(refresh) {
  for (;;) {
    await refresh().catch(reportError);
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

repeat(refreshStatus);
repeat(refreshRejects);
repeat(refreshResults);
