// The administration pages, and their places in the navigation.

/** @type {import("../kit/router.js").Route[]} */
export const routes = [];

/** @type {import("../kit/router.js").NavItem[]} */
export const navigation = [];
