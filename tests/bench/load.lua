-- The script of wrk's one thread: it sends the requests in turn, and checks every answer. Its arguments come from load.js.

local requests, expected, turn, distinct = {}, {}, 0, false
-- `done` runs in another Lua state, and can read only a thread's globals.
answers, wrong, last_right, first_wrong = 0, 0, "", nil

function init(arguments)
  for _, argument in ipairs(arguments) do
    local name, value = argument:match("^(%a+)=(.*)$")
    if name == "turns" then
      for line in io.lines(value) do
        local authorization, form = line:match("^(.-)\t(.*)$")
        local headers = { Authorization = authorization, ["Content-Type"] = "application/x-www-form-urlencoded" }
        table.insert(requests, wrk.format("POST", nil, headers, form))
      end
    end
    if name == "expect" then table.insert(expected, value) end
    if name == "distinct" then distinct = true end
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

local function is_right(status, body)
  for _, text in ipairs(expected) do
    if not body:find(text, 1, true) then return false end
  end
  return status == 200 and not (distinct and body == last_right)
end

function response(status, _, body)
  if is_right(status, body) then
    answers, last_right = answers + 1, body
  else
    wrong, first_wrong = wrong + 1, first_wrong or status .. " " .. body
  end
end

local worker

function setup(thread)
  worker = thread
end

function done(summary, latency)
  local seconds, errors = summary.duration / 1e6, summary.errors
  local broken = errors.connect + errors.read + errors.write + errors.timeout
  local figures = 'result {"answers": %d, "wrong": %d, "broken": %d, "seconds": %f, "p99Ms": %f, "coreShare": %f}'
  print(figures:format(
    worker:get("answers"), worker:get("wrong"), broken, seconds, latency:percentile(99) / 1e3, os.clock() / seconds
  ))
  print(worker:get("first_wrong") or worker:get("last_right"))
end
