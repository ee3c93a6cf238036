// Hands the response to the window that framed or opened this one. The browser delivers it to the client's origin only.
const { origin: target, message } = document.getElementById("response").dataset;
(window.parent === window ? window.opener : window.parent)?.postMessage(JSON.parse(message), target);
