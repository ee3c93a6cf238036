// A field named "submit" would hide the form's own method, so call the prototype's.
HTMLFormElement.prototype.submit.call(document.getElementById("form-post"));
