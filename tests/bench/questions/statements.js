// The statement that the server runs for each question, in UTC. Keep it as filter.rs and grouping.rs of the search
// tables build it. `:head` is the last position, and `:quarter` the one before the last quarter of the year.
// The server reads a realm through its index only up to 200,000 logins; these statements never do.
const DAY = "(time + 0) / 86400000000";
const PERIODS = {
  day: DAY,
  week: `(${DAY} + 3) / 7`,
  month: `CAST(strftime('%Y%m', ${DAY} * 86400, 'unixepoch') AS BIGINT)`,
};
const OF_ORIGIN = ["ip", "device_id", "browser", "os", "asn"];

function column(field) {
  if (OF_ORIGIN.includes(field)) return `coalesce((SELECT ${field} FROM origins WHERE number = origin), '')`;
  return PERIODS[field] ?? `coalesce(${field}, '')`;
}

/** With `top`, the first field must be the only period. */
function summary(where, by, { table = "logins", after = "0", distinct = "", min = 0, top = 0 } = {}) {
  const keys = by.map((_, index) => `by${index}`).join(", ");
  const columns = by.map((field, index) => `${column(field)} AS by${index}`);
  if (distinct) columns.push(`${column(distinct)} AS counted`);
  const size = distinct ? "different" : "total";
  const source =
    table === "login_counts"
      ? `logins AS weight, 0 AS position FROM ${table} WHERE ${where}`
      : `1 AS weight, position FROM ${table} WHERE ${where} AND position > ${after} AND position <= :head`;
  const rows = `SELECT ${columns.join(", ")}, ${source}`;
  const groups = `SELECT sum(weight) AS total, ${distinct ? "count(DISTINCT nullif(counted, ''))" : 0} AS different,
    min(position) AS earliest, ${keys} FROM (${rows}) GROUP BY ${keys}`;
  const placed = `SELECT *, row_number() OVER (PARTITION BY by0 ORDER BY ${size} DESC, ${keys}) AS place FROM (${groups})`;
  return `SELECT total, different, earliest, ${keys} FROM (${top ? placed : groups})
    WHERE ${top ? `place <= ${top}` : `${size} >= ${min}`} ${min ? "AND by0 <> ''" : ""}
    ORDER BY ${by[0] in PERIODS ? "by0, " : ""}${size} DESC, ${keys} LIMIT 10001`;
}

const countryOf = (login) => `(SELECT country FROM origins WHERE number = ${login}.origin)`;
const newCountries = (limit) => `SELECT * FROM logins
  WHERE client_id = 'app-0' AND +realm = 'acme' AND +outcome = 'success' AND ${countryOf("logins")} IS NOT NULL
  AND NOT EXISTS (SELECT 1 FROM logins AS earlier WHERE earlier.user_id = logins.user_id AND earlier.position < logins.position
    AND earlier.outcome = 'success' AND ${countryOf("earlier")} = ${countryOf("logins")})
  AND position > :quarter AND position <= :head ORDER BY position DESC LIMIT ${limit + 1}`;

const ENTERED = "+realm = 'acme' AND +outcome = 'success'";
const ENTERED_BY_DAY = "logins > 0 AND grain = 2 AND realm = 'acme' AND outcome = 'success'";
const FAILED = "outcome = 'failure' AND +realm = 'acme'";
const BY_ADMINISTRATOR = "actor = 'admin:ops-1' AND actor <> 'anonymous' AND actor NOT LIKE 'client:%' AND +realm = 'acme'";
const OF_CLIENT = "type IN ('ClientChanged') AND +client_id = 'app-0' AND +realm = 'acme'";
const OF_BUSIEST_PERSON = "user_id = '00000000-0000-7000-8000-000000000000' AND +realm = 'acme'";
const SHARED = { distinct: "user_id", min: 2 };

export const STATEMENTS = {
  "New countries at the busiest client in a quarter: the first 100": newCountries(100),
  "The same, up to 1,000": newCountries(1000),
  "Each week's most failing users": summary(FAILED, ["week", "user_id"], { top: 10 }),
  "Each week's most failing addresses": summary(FAILED, ["week", "ip"], { top: 10 }),
  "Shared addresses in a quarter": summary(ENTERED, ["ip"], { ...SHARED, after: ":quarter" }),
  "Shared devices in a quarter": summary(ENTERED, ["device_id"], { ...SHARED, after: ":quarter" }),
  "Shared addresses": summary(ENTERED, ["ip"], SHARED),
  "Shared devices": summary(ENTERED, ["device_id"], SHARED),
  "Second factors by month and client": summary(ENTERED_BY_DAY, ["month", "client_id", "mfa"], { table: "login_counts" }),
  "What an administrator did": summary(BY_ADMINISTRATOR, ["type"], { table: "event_index" }),
  "Who changed the busiest client": summary(OF_CLIENT, ["actor"], { table: "event_index" }),
  "Active people by day": summary(ENTERED, ["day"], { distinct: "user_id" }),
  "Active people by week": summary(ENTERED, ["week"], { distinct: "user_id" }),
  "Active people by month": summary(ENTERED, ["month"], { distinct: "user_id" }),
  "The busiest person's browsers, systems and networks": summary(OF_BUSIEST_PERSON, ["browser", "os", "asn"]),
};
