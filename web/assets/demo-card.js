// Plays the Web eID extension in the demo, with the simulator's card.
const ACTION = "web-eid:authenticate";
const { url } = document.getElementById("demo-card").dataset;

async function play({ source, data }) {
  if (source !== window || data?.action !== ACTION) return;
  window.postMessage({ action: `${ACTION}-ack` });
  const response = await fetch(`${url}?${new URLSearchParams({ nonce: data.challengeNonce })}`);
  window.postMessage({ ...(await response.json()), action: `${ACTION}-${response.ok ? "success" : "failure"}` });
}

window.addEventListener("message", play);
