-- For wrk: posts the lines of a file in turn, and ends with one line of figures.
local requests, turn = {}, 0

function init(arguments)
    for body in io.lines(arguments[1]) do
        requests[#requests + 1] = wrk.format("POST", "/v1/search", nil, body)
    end
end

function request()
    turn = turn % #requests + 1
    return requests[turn]
end

function done(summary, latency)
    local errors = summary.errors
    print(summary.requests, summary.duration, latency:percentile(50), latency:percentile(99),
          errors.status + errors.read + errors.write + errors.timeout)
end
