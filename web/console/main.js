// Starts the console: finds out who is signed in, and draws the page that the address names.
import { watchApprovals } from "./approvals/waiting.js";
import { ApiError } from "./kit/api.js";
import { fill } from "./kit/dom.js";
import { startRouter } from "./kit/router.js";
import { reloadSession } from "./kit/session.js";
import { applyTheme } from "./shell/account.js";
import { frame } from "./shell/frame.js";
import { listenForKeys } from "./shell/keyboard.js";
import { drawPage } from "./shell/pages.js";
import { linkOffer, sessionEnded, signedOut, takeFragment, unreachable } from "./shell/signed-out.js";

async function start() {
  const { link, error: refusal } = takeFragment();
  if (link) return fill(document.body, linkOffer(link));
  try {
    await reloadSession();
  } catch (error) {
    return fill(
      document.body,
      error instanceof ApiError && error.status === 401 ? signedOut(refusal) : unreachable(error),
    );
  }
  window.addEventListener("signedout", sessionEnded);
  fill(document.body, frame());
  listenForKeys();
  watchApprovals();
  return startRouter(drawPage);
}

applyTheme();
// A link that is pasted into an open console changes only the fragment.
window.addEventListener("hashchange", () => location.hash && location.reload());
await start();
document.body.removeAttribute("aria-busy");
