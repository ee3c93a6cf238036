// Has the Web eID extension sign the page's challenge, and sends the form with its token or its error.
const ACTION = "web-eid:authenticate";
const TOKEN_FIELDS = ["unverifiedCertificate", "algorithm", "signature", "format", "appVersion"];
// The extension needs a moment after the page has loaded, and then acknowledges at once.
const START_MS = 1000;
const ACKNOWLEDGE_MS = 1000;
const PERSON_MS = 120_000;
const SLACK_MS = 5000;

const form = document.getElementById("attempt");
let isLeaving = false;
let deadline;

function send(name, value) {
  if (isLeaving) return;
  form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
  form.requestSubmit();
}

function expectWithin(milliseconds, otherwise) {
  clearTimeout(deadline);
  deadline = setTimeout(() => send("card_error", otherwise), milliseconds);
}

form.addEventListener("submit", () => (isLeaving = true));
window.addEventListener("message", ({ source, data }) => {
  if (source !== window) return;
  if (data?.action === `${ACTION}-ack`) expectWithin(PERSON_MS + SLACK_MS, "ERR_WEBEID_ACTION_TIMEOUT");
  if (data?.action === `${ACTION}-success`) send("token", JSON.stringify(data, TOKEN_FIELDS));
  if (data?.action === `${ACTION}-failure`) send("card_error", data.error?.code || "ERR_WEBEID_UNKNOWN_ERROR");
});

setTimeout(() => {
  const options = { lang: document.documentElement.lang, userInteractionTimeout: PERSON_MS };
  expectWithin(ACKNOWLEDGE_MS, "ERR_WEBEID_EXTENSION_UNAVAILABLE");
  window.postMessage({ action: ACTION, libraryVersion: "2.0.0", challengeNonce: form.dataset.nonce, options });
}, START_MS);
