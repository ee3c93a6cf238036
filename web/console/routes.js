// Every page of the console, and the navigation that leads to them.
import * as administration from "./admin/routes.js";

/** @type {import("./kit/router.js").Route[]} */
export const routes = [...administration.routes];

/** @type {import("./kit/router.js").NavItem[]} */
export const navigation = [...administration.navigation];
