// OpenID Connect Session Management §3.2: tells a client's page whether the session has changed since its sign-in.
const cookiePrefix = `${document.currentScript.dataset.cookie}=`;

function browserState() {
  const pair = document.cookie.split("; ").find((cookie) => cookie.startsWith(cookiePrefix));
  return pair ? pair.slice(cookiePrefix.length) : "";
}

// The sender's origin is part of the hash, so any other site is always told "changed", and learns nothing.
async function answer({ data, origin }) {
  const parts = typeof data === "string" && data.match(/^(.+) ([0-9a-f]{64})\.([0-9a-f]+)$/);
  if (!parts) return "error";
  const [, clientId, hash, salt] = parts;
  const text = new TextEncoder().encode(`${clientId} ${origin} ${browserState()} ${salt}`);
  const bytes = new Uint8Array(await crypto.subtle.digest("SHA-256", text));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("") === hash ? "unchanged" : "changed";
}

window.addEventListener("message", async (event) => {
  event.source?.postMessage(await answer(event).catch(() => "error"), event.origin);
});
