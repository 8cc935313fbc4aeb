local expect = require("expect")

local texts = {
  '{"z":null,"list":[],"object":{},"holes":[null,1,null],"a":[[],{}]}',
  "[9223372036854775807,-9223372036854775808,18446744073709551615,0.9198830409356725,1.0,1E+400]",
  '{"":"\\u0000é😀"}',
}
local e = exp.experiment("e")
for _, text in ipairs(texts) do
  expect.equal(exp.json.decode(text), text)
  local run = e:run {
    vars = { text = text },
    fn = function()
      return { kept = exp.json.decode(text) }
    end,
  }
  expect.equal(run.output.kept, text)
end

expect.equal(math.type(exp.json.decode("9007199254740993")), "integer")
expect.equal(exp.json.decode("null"), exp.json.null)
expect.equal(
  { b = 0 / 0, a = -math.huge, c = 2 ^ 10, [7] = 0.1 + 0.2 },
  '{"7":0.30000000000000004,"a":"-Infinity","b":"NaN","c":1024}'
)

local changed = exp.json.decode('{"z":1.0,"y":2,"x":3}')
changed.z, changed.y, changed.a = 1.5, nil, true
expect.equal(changed, '{"z":1.5,"x":3,"a":true}')

local shared = {}
expect.equal({ shared, shared }, "[{},{}]")
shared.self = { shared }
expect.error("cyclic table (at 'self.1')", exp.json.encode, shared)
expect.error("a function (at 'f')", exp.json.encode, { f = print })
expect.error("not UTF-8", exp.json.encode, "\255")

local many = {}
for index = 1, 1200000 do
  many[index] = "s"
end
expect.equal(#exp.json.decode(exp.json.encode(many)), #many)

print("passed")
