// Tells the page around this frame whether our frames get their cookies. The answer says nothing of any session.
Promise.resolve(document.hasStorageAccess?.() ?? true).then((hasAccess) => {
  window.parent.postMessage(hasAccess && navigator.cookieEnabled ? "supported" : "unsupported", "*");
});
