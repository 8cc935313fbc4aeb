-- A blank start: the variables come from --set, or from your copy of this file.

---@type exp.Template
return {
  description = "Blank — no pre-set variables",
  controls = {},
  independents = {},
  outputs = {},
  example = [[
exp exec custom --set name=squares --set n=1,2,3 -- 'echo "{\"square\": $(({n} * {n}))}"'
]],

  run = function(e, cmd, _, races)
    local options = { cmd = cmd, repeats = math.tointeger(exp.args.repeats) }
    if races then
      return print(e:race(options))
    end
    e:sweep(options)
    print(e:compare { current = true })
  end,
}
