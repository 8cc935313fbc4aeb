-- Format 0: the tables that exp 0.1.2 has too.

CREATE TABLE experiments (
    id          TEXT PRIMARY KEY,
    name        TEXT UNIQUE NOT NULL,
    description TEXT,
    template    TEXT,
    status      TEXT NOT NULL DEFAULT 'draft',
    created_at  TEXT NOT NULL
);

CREATE TABLE variables (
    id       TEXT PRIMARY KEY,
    exp_id   TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    name     TEXT NOT NULL,
    role     TEXT NOT NULL CHECK (role IN ('control', 'independent')),
    val_list TEXT,
    UNIQUE(exp_id, name)
);

CREATE TABLE runs (
    id          TEXT PRIMARY KEY,
    exp_id      TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    status      TEXT NOT NULL DEFAULT 'pending',
    started_at  TEXT,
    finished_at TEXT,
    output      TEXT,
    journal     TEXT
);

CREATE TABLE run_variables (
    run_id   TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    var_name TEXT NOT NULL,
    value    TEXT NOT NULL,
    PRIMARY KEY (run_id, var_name)
);

CREATE TABLE artifacts (
    id       TEXT PRIMARY KEY,
    run_id   TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    name     TEXT NOT NULL,
    content  BLOB NOT NULL,
    added_at TEXT NOT NULL
);

CREATE TABLE comments (
    id       TEXT PRIMARY KEY,
    exp_id   TEXT REFERENCES experiments(id) ON DELETE CASCADE,
    run_id   TEXT REFERENCES runs(id) ON DELETE CASCADE,
    body     TEXT NOT NULL,
    added_at TEXT NOT NULL
);
