// A passkey in Chromium's virtual authenticator, made at Keycloak and taken along.
import { enterLogin } from "../../interop/frame/chromium.js";
import { login } from "./realm.js";
import { leaveBy, who } from "./spa.js";

async function withDevice(browser, origin, credential, act) {
  const page = await browser.newPage();
  try {
    const devtools = await page.context().newCDPSession(page);
    await devtools.send("WebAuthn.enable");
    const abilities = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
    const options = { protocol: "ctap2", transport: "internal", ...abilities };
    const device = await devtools.send("WebAuthn.addVirtualAuthenticator", { options });
    if (credential) await devtools.send("WebAuthn.addCredential", { ...device, credential });
    await page.goto(origin);
    await leaveBy(page, "login");
    await enterLogin(page, login("passkey"));
    await act(page);
    const username = await who(page);
    return { username, credential: (await devtools.send("WebAuthn.getCredentials", device)).credentials[0] };
  } finally {
    await page.close();
  }
}

async function press(page, button) {
  await page.waitForSelector(button);
  // The button's script may come after the button.
  await page.waitForLoadState();
  await page.click(button);
}

/** Both give who entered the application, and the credential with its private key and its counter. */
export function registerPasskey(browser, origin) {
  return withDevice(browser, origin, undefined, (page) => {
    page.on("dialog", (dialog) => dialog.accept("Laptop"));
    return press(page, "#registerWebAuthn");
  });
}

export function usePasskey(browser, origin, credential) {
  const button = "#authenticateWebAuthnButton, #passkey.primary";
  return withDevice(browser, origin, credential, (page) => press(page, button));
}
