-- The guards `check_cmd` and `frozen`, which refuse an edit before it is measured.

local core = require("exp.improve.core")
local history = require("exp.improve.history")
local wording = require("exp.improve.wording")

local guards = {}

---Lists the frozen files that were changed, added or deleted, in the work tree or else in `folder`.
---@param frozen table<string, table<string, string>>? for each glob, the hashes of its files
---@param folder? string
---@return string[]
function guards.changed_frozen_files(frozen, folder)
  local names = {}
  for glob, hashes in pairs(frozen or {}) do
    local today = core.hash_matches(glob, folder)
    for name, hash in pairs(hashes) do
      names[#names + 1] = today[name] ~= hash and name or nil
      today[name] = nil
    end
    for name in pairs(today) do
      names[#names + 1] = name
    end
  end
  table.sort(names)
  return names
end

---Returns the guards of this call: those that are remembered, with those that it adds. Until an edit or a kept version
---has been measured under a guard, it may still be corrected.
---@param versions improve.Version[]
---@return string?, table<string, table<string, string>>?
function guards.in_force(versions)
  local check_cmd ---@type string?
  local frozen = {}
  ---@type table<string, string?>
  local asked = {}
  for _, version in ipairs(versions) do
    local edit = version.edit or {}
    asked = edit.asked or {}
    if history.last_kept(versions, version.number + 1) then
      check_cmd = check_cmd or edit.check_cmd
      for glob, hashes in pairs(edit.frozen or {}) do
        frozen[glob] = frozen[glob] or hashes
      end
    end
  end
  local given = exp.args.check_cmd or asked.check_cmd
  if check_cmd and given and given ~= check_cmd then
    error(
      ("check_cmd stays as it was first given (%s); for another, start anew with another name"):format(check_cmd),
      0
    )
  end
  for glob in (exp.args.frozen or asked.frozen or ""):gmatch("%s*([^,]+)") do
    frozen[glob] = frozen[glob] or core.hash_matches(glob)
    if not next(frozen[glob]) then
      error(("frozen matches no file: %s"):format(glob), 0)
    end
  end
  return check_cmd or given ~= "" and given or nil, next(frozen) and frozen or nil
end

---Returns why an edit may not be measured, with the exit code.
---@param trial improve.Trial
---@return string?, integer?
function guards.refusal(trial)
  local edit, best, changed = trial.edit, trial.best, trial.changed or {}
  local touched = guards.changed_frozen_files(edit.frozen)
  if best then
    local old = table.concat(history.words_of(history.command_of(best)), " ")
    local new = table.concat(history.words_of(trial.cmd), " ")
    for glob, hashes in pairs(edit.frozen or {}) do
      -- A glob that is new may already have been hashed with the edit in it.
      local is_new = not (assert(best.edit).frozen or {})[glob]
      for name in pairs(hashes) do
        if old:find(name, 1, true) and not new:find(name, 1, true) then
          return ("the command no longer names %s, which is frozen"):format(name), 1
        end
        for _, path in ipairs(is_new and #touched == 0 and changed or {}) do
          touched[#touched + 1] = ("/" .. path):sub(-#name - 1) == "/" .. name and name or nil
        end
      end
    end
  end
  if #touched == 0 and edit.check_cmd and not core.is_dry_run() then
    if not os.execute("exec </dev/null >&2\n" .. edit.check_cmd) then
      return "check_cmd failed: " .. edit.check_cmd, 5
    end
    touched = guards.changed_frozen_files(edit.frozen)
  end
  return #touched > 0 and "the edit touches frozen files: " .. wording.a_few(touched) or nil, 1
end

---Stores that an edit was refused, and says so.
---@param trial improve.Trial
---@param why string
function guards.record_refusal(trial, why)
  local edit, last = trial.edit, trial.last
  if last and last.edit then
    -- A refused edit has no run of its own to remember its guards.
    last.edit.asked = edit.asked
    last.first:record(nil, { edit = last.edit })
  end
  edit.verdict, edit.summary = "discard", "refused, because " .. why
  trial.e:comment(("An edit%s was %s"):format(edit.note and (" (%s)"):format(edit.note) or "", edit.summary))
  core.note("the edit is " .. edit.summary)
end

return guards
