-- The script of wrk's one thread: it sends the requests in turn, and checks every answer. Its arguments come from load.js.

local ffi = require("ffi")
ffi.cdef([[
  typedef struct { long seconds, nanoseconds; } timespec;
  int clock_gettime(int clock, timespec *time);
  int getpid(void);
  int kill(int process, int signal);
]])
local CLOCK_MONOTONIC, SIGINT, time = 1, 2, ffi.new("timespec")

local function now()
  ffi.C.clock_gettime(CLOCK_MONOTONIC, time)
  return tonumber(time.seconds) + tonumber(time.nanoseconds) / 1e9
end

local requests, expected, distinct, method = {}, {}, false, nil
local most_requests, most_seconds, is_tried, began = math.huge, math.huge, false, nil
-- `done` runs in another Lua state, and can read only a thread's globals.
sent, answers, wrong, seconds, last_right, first_wrong = 0, 0, 0, 0, "", nil

local function format(first, form)
  if method == "GET" then return wrk.format(method) end
  if method == "OPTIONS" then return wrk.format(method, nil, { Origin = first, ["Access-Control-Request-Method"] = "POST" }) end
  return wrk.format(method, nil, { Authorization = first, ["Content-Type"] = "application/x-www-form-urlencoded" }, form)
end

function init(arguments)
  for _, argument in ipairs(arguments) do
    local name, value = argument:match("^(%a+)=(.*)$")
    if name == "method" then method = value end
    if name == "turns" then
      for line in io.lines(value) do table.insert(requests, format(line:match("^(.-)\t(.*)$"))) end
    end
    if name == "expect" then table.insert(expected, value) end
    if name == "distinct" then distinct = true end
    if name == "once" then most_requests = #requests end
    if name == "seconds" then most_seconds = tonumber(value) end
  end
end

local function is_over()
  return sent >= most_requests or seconds >= most_seconds or wrong > 0
end

function request()
  -- wrk asks for one request to look at, which it does not send.
  if not is_tried then
    is_tried = true
    return requests[1]
  end
  -- A connection that sends nothing stays idle.
  if is_over() then return "" end
  sent, began = sent + 1, began or now()
  return requests[(sent - 1) % #requests + 1]
end

local function is_right(status, headers, body)
  if method == "OPTIONS" then return status == 204 and headers["access-control-allow-origin"] ~= nil end
  for _, text in ipairs(expected) do
    if not body:find(text, 1, true) then return false end
  end
  return status == 200 and not (distinct and body == last_right)
end

function response(status, headers, body)
  if is_right(status, headers, body) then
    answers, last_right = answers + 1, body
  else
    wrong, first_wrong = wrong + 1, first_wrong or status .. " " .. body
  end
  seconds = now() - began
  -- Only this signal ends wrk before its --duration.
  if is_over() and answers + wrong == sent then ffi.C.kill(ffi.C.getpid(), SIGINT) end
end

local worker

function setup(thread)
  worker = thread
end

function done(summary, latency)
  local errors, right, not_right = summary.errors, worker:get("answers"), worker:get("wrong")
  local unanswered = worker:get("sent") - right - not_right
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  local figures = 'result {"answers": %d, "wrong": %d, "unanswered": %d, "broken": %d, "seconds": %f, "p99Ms": %f}'
  print(figures:format(right, not_right, unanswered, broken, worker:get("seconds"), latency:percentile(99) / 1e3))
  print(worker:get("first_wrong") or worker:get("last_right"))
end
