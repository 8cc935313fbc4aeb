-- The few functions of the standard library that must behave differently inside exp.
---@diagnostic disable: global-in-non-module

local core = require("exp.core")
local settings = require("exp.settings")

local BROKEN_PIPE = 32

local runtime = {}

---A script may catch its own errors, but not a signal, `os.exit` or a timeout.
---@param ok boolean
---@param ... any
---@return boolean, any ...
local function unless_stopping(ok, ...)
  local reason = not ok and core.stop_reason()
  if reason then
    error(reason, 0)
  end
  return ok, ...
end

---@param catcher function
---@return function
local function guarded(catcher)
  return function(...)
    return unless_stopping(catcher(...))
  end
end

---Shows a plain table as JSON instead of its address, if JSON can hold it.
---@param value any
---@return string
local function text_of(value)
  local text = tostring(value)
  if type(value) == "table" and text == ("table: %p"):format(value) then
    local ok, json = pcall(core.encode, value)
    return ok and tostring(json) or text
  end
  return text
end

---Prints above the progress bar, and exits quietly if stdout is closed.
---@param ... any
local function print_line(...)
  local texts = table.pack(...)
  for at = 1, texts.n do
    texts[at] = text_of(texts[at])
  end
  core.above_bar(function()
    ---@type any, string?, integer?
    local ok, why, code = io.stdout:write(table.concat(texts, "\t"), "\n")
    if ok then
      ok, why, code = io.stdout:flush()
    end
    if code == BROKEN_PIPE then
      core.exit(0)
    elseif not ok then
      core.fail("cannot write the output: " .. tostring(why))
    end
  end)
end

---Exits by unwinding the stack, so that children are stopped and the database is closed.
---@param code? boolean|integer
local function exit(code)
  core.exit((code == nil or code == true) and 0 or code or 1)
end

---@param command? string
---@return boolean?, string?, integer?
local function execute(command)
  if command == nil then
    return true
  end
  local how, code = core.execute(command)
  return code == 0 or nil, how, code
end

---Returns the results of a protected call, or raises its error as if the script had made the call itself.
---@param name string the function's
---@param ok boolean
---@param ... any
---@return any ...
local function as_own_call(name, ok, ...)
  if not ok then
    error((tostring((...)):gsub("'%?'", "'" .. name .. "'", 1)), 2)
  end
  return ...
end

---@param path any
local function check_path(path)
  if type(path) == "string" then
    core.check_path(path)
  end
end

---Makes the functions that take a path refuse the database, since closing it would drop SQLite's locks.
local function guard_paths()
  for library, names in pairs { [io] = { "open", "lines", "input", "output" }, [_G] = { "loadfile" } } do
    for _, name in ipairs(names) do
      local original = library[name]
      library[name] = function(...)
        local path, mode = ...
        check_path(path)
        if type(path) == "string" and (name == "output" or type(mode) == "string" and mode:find("^[wa]")) then
          core.note_write(path)
        end
        return as_own_call(name, pcall(original, ...))
      end
    end
  end
  for _, name in ipairs { "remove", "rename" } do
    local original = os[name]
    _G.os[name] = function(...)
      -- Until the database is open, a script may delete it to start again.
      for _, path in ipairs(core.is_database_open() and { ... } or {}) do
        check_path(path)
      end
      return as_own_call(name, pcall(original, ...))
    end
  end
  local searchpath = package.searchpath
  _G.package.searchpath = function(name, patterns, ...)
    for pattern in tostring(patterns):gmatch("[^;]+") do
      core.check_path((pattern:gsub("%?", { ["?"] = tostring(name) })))
    end
    return as_own_call("searchpath", pcall(searchpath, name, patterns, ...))
  end
  _G.dofile = function(path)
    check_path(path)
    local chunk, why = loadfile(path)
    return (chunk or error(why, 0))()
  end
end

---@param name string
---@return function|string
local function search_beside_script(name)
  return core.load_module(name) or ("no module '%s' in %s"):format(name, settings.script_dir)
end

---The globals that a template does not have while it is inspected.
local WITHHELD = { "io", "os", "debug", "package", "dofile", "loadfile", "load", "collectgarbage" }

---Runs a module of a template that is inspected. If it needs a withheld global, the error waits until the module is
---used, since the template may use it only in its `run`.
---@param chunk function
---@param name string
---@return any
local function run_module(chunk, name)
  local ok, result = pcall(chunk, name)
  if ok then
    return result == nil or result
  end
  local function raise()
    error(result, 0)
  end
  for _, global in ipairs(WITHHELD) do
    if tostring(result):find(("(global '%s')"):format(global), 1, true) then
      -- Its only field is a function, so the stand-in is refused as a value of the template too.
      return setmetatable({ raise }, { __index = raise, __call = raise, __concat = raise, __pairs = raise })
    end
  end
  raise()
end

---A `require` for a template that is only inspected. The modules have the same limits as the template.
---@param exp table
---@return fun(name: string): any
local function limited_require(exp)
  local loaded, searchpath, patterns = { exp = exp }, package.searchpath, package.path
  for _, name in ipairs { "coroutine", "math", "string", "table", "utf8" } do
    loaded[name] = _G[name]
  end
  return function(name)
    if loaded[name] == nil then
      local chunk = core.load_module(name, (searchpath(name, patterns)))
      if not chunk then
        core.fail(("no Lua module '%s' in %s or on package.path"):format(name, settings.script_dir))
      end
      loaded[name] = run_module(chunk, name)
    end
    return loaded[name]
  end
end

---@param exp table
local function shut_in(exp)
  _G.require = limited_require(exp)
  for _, name in ipairs(WITHHELD) do
    _G[name] = nil
  end
  _G.print = function() end
end

---@param exp table
function runtime.install(exp)
  _G.exp = exp
  _G.pcall, _G.xpcall, _G.coroutine.resume = guarded(pcall), guarded(xpcall), guarded(coroutine.resume)
  if settings.is_sandboxed then
    return shut_in(exp)
  end
  _G.print, _G.os.exit, _G.os.execute = print_line, exit, execute
  guard_paths()
  package.loaded.exp = exp
  -- The template `improve` needs a few primitives that are no part of the API.
  package.loaded["exp.core"] = core
  table.insert(package.searchers, 2, search_beside_script)
end

return runtime
