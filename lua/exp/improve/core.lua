-- The primitives of exp. They are looked up late, because a template that is only listed has none.

---@type table<string, fun(...: any): any>
local core = setmetatable({}, {
  ---@param _ table
  ---@param name string
  ---@return function
  __index = function(_, name)
    return require("exp.core")[name]
  end,
})

return core
