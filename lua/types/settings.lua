---@meta exp.settings
-- What src/script/vm.rs knows of the script that it is about to run.

---@type { args: table<string, string>, script_dir: string, null: lightuserdata, is_sandboxed: boolean }
local settings

return settings
