// Runs the WebAuthn ceremony that the page's passkey button holds, and submits its form with the answer.
const button = document.getElementById("passkey");
const failure = document.getElementById("passkey-failed");

const decode = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
const encode = (buffer) =>
  btoa(String.fromCharCode(...new Uint8Array(buffer))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

function options() {
  const publicKey = JSON.parse(button.dataset.options);
  publicKey.challenge = decode(publicKey.challenge);
  for (const named of [publicKey.user, publicKey.allowCredentials, publicKey.excludeCredentials].flat()) {
    if (named) named.id = decode(named.id);
  }
  return { publicKey };
}

function answer({ id, rawId, type, response }) {
  const parts = ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"];
  const present = parts.filter((part) => response[part]).map((part) => [part, encode(response[part])]);
  return JSON.stringify({ id, rawId: encode(rawId), type, response: Object.fromEntries(present) });
}

// The button stays off while the form is on its way: a second answer would replace the page with the recovery codes.
async function run() {
  if (button.disabled) return;
  button.disabled = true;
  failure.hidden = true;
  try {
    const value = answer(await navigator.credentials[button.dataset.ceremony](options()));
    button.form.append(Object.assign(document.createElement("input"), { type: "hidden", name: "passkey", value }));
    button.form.submit();
  } catch {
    // Browsers do not say whether the person declined or had no passkey.
    failure.hidden = false;
    button.disabled = false;
  }
}

if (window.PublicKeyCredential) {
  button.hidden = false;
  button.addEventListener("click", run);
  window.addEventListener("pageshow", () => (button.disabled = false));
  document.getElementById("passkey-absent")?.remove();
  // Enter in the passkey's name would send the form without a passkey.
  document.getElementById("label")?.form.addEventListener("submit", (event) => {
    event.preventDefault();
    run();
  });
}
