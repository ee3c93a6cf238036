// Goes on to the application once every logout frame has loaded, or when the wait is over.
const WAIT_MS = 3000;

const timer = setTimeout(leave, WAIT_MS);
// The window's load event waits for the frames, and cannot fire before a deferred script runs.
window.addEventListener("load", leave);

function leave() {
  clearTimeout(timer);
  window.removeEventListener("load", leave);
  window.location.replace(document.getElementById("next").href);
}
