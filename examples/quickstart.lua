-- How much smaller does each gzip level make a file, and does the kind of text matter?
-- Add a level or a kind of text below and run it again: only the new points are launched.

local e = exp.experiment("quickstart", {
  description = "Is a higher gzip level worth it?",
  controls = { lines = 50000 },
})

e:sweep {
  over = { text = { "counting", "random" }, level = { 1, 3, 6, 9 } },
  -- Any command will do, as long as it prints a JSON object.
  cmd = [[
    lines() {
      awk 'BEGIN { for (i = 1; i <= {lines}; i++) print "line", ("{text}" == "random" ? int(rand() * 1e6) : i) }'
    }
    before=$(lines | wc -c)
    after=$(lines | gzip -{level} | wc -c)
    echo "{\"bytes\": $((after)), \"percent\": $((100 * after / before))}"
  ]],
  jobs = 2,
}

print(e:compare { group_by = "text", sort_by = "bytes" })
