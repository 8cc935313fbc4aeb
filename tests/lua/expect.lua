local expect = {}

-- Compares a value, or the JSON of a table.
function expect.equal(actual, wanted)
  local text = type(actual) == "table" and exp.json.encode(actual) or actual
  if text ~= wanted then
    error(("wanted %s, got %s"):format(wanted, text), 2)
  end
end

-- The call must raise a string that has the spec's own position and the cause.
function expect.error(cause, call, ...)
  local arguments = table.pack(...)
  local ok, message = pcall(function()
    call(table.unpack(arguments, 1, arguments.n))
  end)
  if ok or not message:find("^[^\n]*tests/lua/%w+%.lua:%d+: ") or not message:find(cause, 1, true) then
    error(("wanted an error with '%s', got: %s"):format(cause, message), 2)
  end
end

return expect
