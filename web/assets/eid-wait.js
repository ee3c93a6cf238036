// Keeps the QR code fresh while the person is at their phone, and sends the form once the attempt has ended.
const ROUND_MS = 1000;

const form = document.getElementById("attempt");
const button = document.getElementById("confirmed");
const qr = document.getElementById("qr");
let isLeaving = false;

async function isOver() {
  const response = await fetch(form.dataset.watch);
  const progress = await response.json();
  if (progress.qr) {
    qr.setAttribute("viewBox", `0 0 ${progress.qr.size} ${progress.qr.size}`);
    qr.firstElementChild.setAttribute("d", progress.qr.path);
  }
  return progress.is_over;
}

async function watch() {
  while (!isLeaving) {
    const round = new Promise((resolve) => setTimeout(resolve, ROUND_MS));
    // A phone may cut the connection while its app is in front. The button is a way on if that lasts.
    const hasEnded = await isOver().catch(() => (button.hidden = false));
    if (hasEnded && !isLeaving) form.requestSubmit();
    await round;
  }
}

form.addEventListener("submit", () => (isLeaving = true));
// The app's callback ends the attempt, perhaps in this tab, and sending the form then would cut it off.
document.getElementById("app-link")?.addEventListener("click", () => {
  isLeaving = true;
  button.hidden = false;
});
button.hidden = true;
watch();
