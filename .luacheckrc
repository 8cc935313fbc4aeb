std = "lua54"
max_line_length = 120
read_globals = { "exp" }
exclude_files = { "target" }

-- Definitions for editors: they declare the global, and nothing in them has a body or a value.
files["lua/types"] = { globals = { "exp" }, unused = false, ignore = { "221", "241" } }
