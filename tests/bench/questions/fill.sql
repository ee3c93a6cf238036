-- Fills the tables that the questions read with a year of history. The table `size` has the number of logins.
-- Each login has ten positions: its own, four more of its visit, and five of machines or, rarely, an administrator.

-- Few people make many of the logins. Each has a home, an office that 200 share, and a telephone that roams.
CREATE TEMP TABLE visits AS
WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < (SELECT logins FROM size)),
drawn AS MATERIALIZED (
    SELECT n, start + n * (365 * 86400000000 / logins) AS time,
           CAST(logins / 20 * pow(dice(), 2) AS INTEGER) AS person, CAST(30 * pow(dice(), 3) AS INTEGER) AS client,
           dice() AS luck, dice() AS whereabouts, CAST(dice() * 1000000 AS INTEGER) AS roaming
    FROM numbers, size
),
placed AS (
    SELECT n * 10 AS position, time, person, 'app-' || client AS client_id,
           CASE WHEN luck < 0.08 THEN 'failure' WHEN luck < 0.2 THEN 'step' ELSE 'success' END AS outcome,
           CASE WHEN whereabouts < 0.55 THEN 1000000 + person
                WHEN whereabouts < 0.85 THEN 2000000 + person / 200 ELSE roaming END AS place,
           CASE WHEN whereabouts < 0.99 THEN person % 5 ELSE roaming % 26 END AS country,
           CASE WHEN whereabouts < 0.55 THEN person / 2 * 3 WHEN whereabouts < 0.85 THEN person * 3 + 1
                ELSE person * 3 + 2 END AS device,
           strftime('%Y-%m', time / 1000000, 'unixepoch') AS month
    FROM drawn
)
SELECT *, printf('%08x-0000-7000-8000-%012x', person * 2654435761 % 4294967296, person) AS user_id,
       iif(outcome = 'failure', NULL, printf('%08x-0000-7000-8000-%012x', position, person)) AS session_id,
       min(position) OVER (PARTITION BY person, month, place, device, country) AS origin
FROM placed ORDER BY position;

INSERT INTO logins (position, time, realm, outcome, reason, method, user_id, client_id, session_id, origin, amr, mfa)
SELECT position, time, 'acme', outcome, iif(outcome = 'failure', 'wrong_password', NULL),
       iif(outcome = 'success' AND person % 3 = 0, 'otp', 'password'), user_id, client_id, session_id, origin,
       iif(outcome = 'success', iif(person % 3 = 0, 'pwd otp mfa', 'pwd'), NULL),
       iif(outcome = 'success', person % 3 = 0, NULL)
FROM visits;

-- A login's origin has the name that was typed. The rest of its visit has another, without it.
INSERT INTO origins (number, slot, block, address, ip, country, user_agent, name_key, username, device_id, browser, os, asn)
SELECT origin + unnamed, printf('user/%s/activity/%s#%04x', user_id, month, (origin + unnamed) % 65536),
       place / 256, CAST(printf('%016d', place) AS BLOB), printf('10.%d.%d.%d', place >> 16, place >> 8 & 255, place & 255),
       char(65 + country, 69),
       printf('Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/%d.0.0.0 Safari/537.36',
              120 + device % 20),
       iif(unnamed, NULL, printf('%024x', person)), iif(unnamed, NULL, 'user' || person),
       printf('%016x', device * 2654435761), '["Chrome", "Safari", "Firefox", "Edge"]' ->> (device % 4),
       '["Windows", "macOS", "Android"]' ->> (device % 3), 64512 + place % 300
FROM visits CROSS JOIN (SELECT 0 AS unnamed UNION ALL SELECT 1) WHERE origin = position;

INSERT INTO event_index (position, time, realm, type, outcome, user_id, client_id, session_id, actor, origin)
SELECT position + key, time + key, 'acme',
       CASE WHEN key = 0 AND outcome = 'failure' THEN 'LoginFailed'
            WHEN key = 9 AND position % 500 = 0 THEN iif(position % 5000 = 0, 'ClientChanged', 'UserChanged')
            ELSE value END,
       iif(key = 0 AND outcome = 'failure', 'failure', 'success'),
       iif(key < 5, user_id, NULL),
       iif(key < 5 OR key = 9 AND position % 500 = 0, client_id, 'job-' || key),
       iif(key < 5, session_id, NULL),
       CASE WHEN key < 5 THEN 'user:' || user_id
            WHEN key = 9 AND position % 500 = 0 THEN 'admin:ops-' || (position / 500 % 7)
            ELSE 'client:job-' || key END,
       CASE WHEN key = 0 THEN origin WHEN key < 5 THEN origin + 1 ELSE 11 END
FROM visits CROSS JOIN json_each(
    '["CodeIssued", "LoginSucceeded", "CodeRedeemed", "RefreshTokenRotated", "TokenUsed",
      "TokensIssued", "TokensIssued", "TokensIssued", "TokenUsed", "TokenUsed"]');

-- Of the rollups, only the one by UTC day.
INSERT INTO login_counts (grain, realm, time, outcome, reason, method, client_id, country, mfa, logins)
SELECT 2, realm, time - time % 86400000000, outcome, coalesce(reason, ''), method, client_id, country,
       CASE mfa WHEN 1 THEN 'true' WHEN 0 THEN 'false' ELSE '' END, count(*)
FROM logins JOIN origins ON number = origin GROUP BY 2, 3, 4, 5, 6, 7, 8, 9;
