-- Benchmark functions for the search, all to be minimised. objectives.py holds the same ones.

---@param count integer
---@param low number
---@param high number
---@return table<string, table>
local function cube(count, low, high)
  local space = {}
  for i = 1, count do
    space["x" .. i] = { "uniform", low, high }
  end
  return space
end

---@param v table<string, any>
---@return number
local function branin(v)
  local valley = v.x2 - 5.1 / (4 * math.pi ^ 2) * v.x1 ^ 2 + 5 / math.pi * v.x1 - 6
  return valley ^ 2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(v.x1) + 10
end

-- Each well has a depth, a steepness along every axis, and a centre.
local HARTMANN_WELLS = {
  { 1.0, { 10, 3, 17, 3.5, 1.7, 8 }, { 0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886 } },
  { 1.2, { 0.05, 10, 17, 0.1, 8, 14 }, { 0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991 } },
  { 3.0, { 3, 3.5, 1.7, 10, 17, 8 }, { 0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650 } },
  { 3.2, { 17, 8, 0.05, 10, 0.1, 14 }, { 0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381 } },
}

---@param v table<string, any>
---@return number
local function hartmann6(v)
  local total = 0.0
  for _, well in ipairs(HARTMANN_WELLS) do
    local depth, steepness, centre = table.unpack(well)
    local distance = 0.0
    for i, middle in ipairs(centre) do
      distance = distance + assert(steepness[i]) * (v["x" .. i] - middle) ^ 2
    end
    total = total - depth * math.exp(-distance)
  end
  return total
end

---@param v table<string, any>
---@return number
local function rosenbrock4(v)
  local total = 0.0
  for i = 1, 3 do
    local x, following = v["x" .. i], v["x" .. i + 1]
    total = total + 100 * (following - x ^ 2) ^ 2 + (1 - x) ^ 2
  end
  return total
end

-- The best log10 of the learning rate, and the loss that remains there.
local OPTIMIZERS = { sgd = { -1.0, 0.15 }, adam = { -3.0, 0.0 }, rmsprop = { -3.5, 0.3 } }
local ACTIVATIONS = { relu = 0.1, tanh = 0.4, gelu = 0.0, sigmoid = 0.8 }

-- Shaped like a network: the best rate depends on the optimizer, the best dropout on the depth.
---@param v table<string, any>
---@return number
local function mixed(v)
  local best_rate, floor = table.unpack(OPTIMIZERS[v.optimizer])
  local rate = math.log(1 + (math.log(v.rate, 10) - best_rate) ^ 2)
  local dropout = 4 * (v.dropout - 0.05 * v.layers) ^ 2
  local depth = 0.04 * (v.layers - 5) ^ 2
  return floor + ACTIVATIONS[v.activation] + rate + dropout + depth
end

-- Many local minima. Shifted, so that trying the centre gains nothing.
---@param v table<string, any>
---@return number
local function ackley5(v)
  local squares, ripple = 0.0, 0.0
  for i = 1, 5 do
    local x = v["x" .. i] - 1.7 * i + 4
    squares, ripple = squares + x ^ 2, ripple + math.cos(2 * math.pi * x)
  end
  return 20 + math.exp(1) - 20 * math.exp(-0.2 * math.sqrt(squares / 5)) - math.exp(ripple / 5)
end

-- Styblinski-Tang in three variables, among thirteen that do nothing.
---@param v table<string, any>
---@return number
local function sparse16(v)
  local total = 0.0
  for _, x in ipairs({ v.x3, v.x8, v.x14 }) do
    total = total + x ^ 4 - 16 * x ^ 2 + 5 * x
  end
  return total / 2
end

-- Flat steps, with no slope to follow.
---@param v table<string, any>
---@return number
local function plateaus5(v)
  local total = 0.0
  for i = 1, 5 do
    total = total + math.floor(2 * math.abs(v["x" .. i] - 0.9 * i + 2))
  end
  return total
end

-- NaN on about two fifths of the space, which begin just past the minimum.
---@param v table<string, any>
---@return number
local function failing4(v)
  if v.x1 + v.x2 > 1.1 then
    return 0 / 0
  end
  return (v.x1 - 0.65) ^ 2 + 3 * (v.x2 - 0.4) ^ 2 + (v.x3 - v.x1) ^ 2 + math.abs(v.x4 - 0.2)
end

local BRANIN_SPACE = { x1 = { "uniform", -5, 10 }, x2 = { "uniform", 0, 15 } }
local MIXED_SPACE = {
  activation = { "choice", { "relu", "tanh", "gelu", "sigmoid" } },
  dropout = { "uniform", 0, 0.8 },
  layers = { "int", 1, 12 },
  optimizer = { "choice", { "sgd", "adam", "rmsprop" } },
  rate = { "loguniform", 1e-6, 1 },
}

return {
  { name = "branin", minimum = 0.397887357729738, space = BRANIN_SPACE, value = branin },
  { name = "hartmann6", minimum = -3.322368011415515, space = cube(6, 0, 1), value = hartmann6 },
  { name = "rosenbrock4", minimum = 0, space = cube(4, -2, 2), value = rosenbrock4 },
  { name = "mixed", minimum = 0, space = MIXED_SPACE, value = mixed },
  { name = "ackley5", minimum = 0, space = cube(5, -15, 15), value = ackley5 },
  { name = "sparse16", minimum = -117.49849711131426, space = cube(16, -5, 5), value = sparse16 },
  { name = "plateaus5", minimum = 0, space = cube(5, -5, 5), value = plateaus5 },
  { name = "failing4", minimum = 0, space = cube(4, 0, 1), value = failing4 },
}
