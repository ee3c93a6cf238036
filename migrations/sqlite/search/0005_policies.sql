-- The sign-in policy that refused or reported a login, or whose demand it met.
ALTER TABLE logins ADD policy TEXT;

DROP VIEW report_logins;
CREATE VIEW report_logins AS
SELECT position, strftime('%Y-%m-%dT%H:%M:%fZ', time / 1000 / 1e3, 'unixepoch') AS time,
       realm, outcome, reason, method, user_id, username, client_id, session_id, ip, country, user_agent, policy
FROM logins LEFT JOIN origins ON number = origin;

-- A person's findings, among however many events they have. Only a query that spells the type so can use it.
CREATE INDEX event_index_of_findings ON event_index (user_id) WHERE type || '' = 'FindingRaised';

-- A rebuild that is under way has the table without it, and starts again.
DELETE FROM search_cursor WHERE name = 'next';
