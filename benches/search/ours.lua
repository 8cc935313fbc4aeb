-- The side of exp: one search, whose runs the Python process on the other end of stdin and stdout does.

---@return any
local function receive()
  return exp.json.decode(assert(io.read("l")))
end

---@param message table
local function send(message)
  io.write(exp.json.encode(message), "\n")
  io.flush()
end

local options = receive()
local distributions = { uniform = exp.uniform, loguniform = exp.loguniform, int = exp.int, choice = exp.choice }
for name, domain in pairs(options.space) do
  options.space[name] = distributions[domain[1]](domain[2], table.unpack(domain, 3))
end

---@param vars exp.Vars
---@return table
function options.fn(vars)
  send { run = vars }
  return receive()
end

---@type any
local found = exp.experiment("search"):search(options)
for _, run in ipairs(found and (#options.minimize > 1 and found or { found }) or {}) do
  send { found = run.vars }
end
