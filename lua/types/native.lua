---@meta exp.native
-- What src/script registers: each primitive returns true and its results, or false and a message.

---@type table<string, fun(...: any): boolean, any, any, any>
local native

return native
