-- The sign-in policy that refused or reported a login, or whose demand it met.
ALTER TABLE logins ADD policy TEXT;

CREATE OR REPLACE VIEW report_logins AS
SELECT position, timestamptz 'epoch' + time * interval '1 microsecond' AS time,
       realm, outcome, reason, method, user_id, o.username, client_id, session_id, o.ip::inet AS ip, o.country, o.user_agent,
       policy
FROM logins LEFT JOIN origins o ON number = origin;

-- A person's findings, among however many events they have. Only a query that spells the type so can use it.
CREATE INDEX event_index_of_findings ON event_index (user_id, position) WHERE type || '' = 'FindingRaised';

-- A rebuild that is under way has the table without it, and starts again.
DELETE FROM search_cursor WHERE name = 'next';
