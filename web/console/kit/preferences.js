// What this browser remembers: the theme, the time zone, the last realm, where one signs in, and saved views.

/** @typedef {"theme" | "zone" | "realm" | "home" | "shortcuts" | "views"} Preference */

/** Stands in where the browser forbids storage. @type {Map<Preference, string>} */
const unsaved = new Map();

/** @param {Preference} name */
export function preference(name) {
  try {
    return unsaved.get(name) ?? localStorage.getItem(`annalist.${name}`);
  } catch {
    return null;
  }
}

/** @param {Preference} name @param {string} value */
export function prefer(name, value) {
  try {
    localStorage.setItem(`annalist.${name}`, value);
  } catch {
    unsaved.set(name, value);
  }
}
