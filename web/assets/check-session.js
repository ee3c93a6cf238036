// OpenID Connect Session Management §3.2: tells a client's page whether the session has changed since its sign-in.
const { cookie: cookieName, signedOut, takesSid } = document.currentScript.dataset;
const confirmed = new Set();

function stateCookie() {
  const pair = document.cookie.split("; ").find((cookie) => cookie.startsWith(`${cookieName}=`));
  return pair?.slice(cookieName.length + 1);
}

// Whether the origin is the client's, and the session this browser's. A yes holds until the cookie changes.
async function isConfirmed(question) {
  const query = `?${new URLSearchParams(question)}`;
  const key = `${question.sid ? stateCookie() : ""}${query}`;
  if (!confirmed.has(key) && (await (await fetch(query)).json()) === true) confirmed.add(key);
  return confirmed.has(key);
}

// Otherwise any site could find out whether this browser is signed in.
const isClient = (clientId, origin) => isConfirmed({ client_id: clientId, origin });

async function answerBySid([, clientId, sid], origin) {
  if (!(await isClient(clientId, origin))) return "error";
  if (!sid) return (stateCookie() ?? signedOut) === signedOut ? "unchanged" : "changed";
  return (await isConfirmed({ client_id: clientId, origin, sid })) ? "unchanged" : "changed";
}

async function answer({ data, origin }) {
  const bySid = takesSid && typeof data === "string" && data.match(/^(.+) ([\w-]*)$/);
  if (bySid) return answerBySid(bySid, origin);
  const parts = typeof data === "string" && data.match(/^(.+) ([0-9a-f]{64})\.([0-9a-f]+)$/);
  if (!parts || !(await isClient(parts[1], origin))) return "error";
  const [, clientId, hash, salt] = parts;
  const cookie = stateCookie();
  const state = cookie === signedOut ? "" : (cookie ?? "");
  const text = new TextEncoder().encode(`${clientId} ${origin} ${state} ${salt}`);
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", text));
  if (Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("") === hash) return "unchanged";
  // The browser withholds the cookie from frames. Told "changed", the client would sign in again without end.
  return cookie === undefined ? "error" : "changed";
}

window.addEventListener("message", async (event) => {
  event.source?.postMessage(await answer(event).catch(() => "error"), event.origin);
});
