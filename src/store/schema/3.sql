-- Format 3: programs as they are, cases, races, and the processes at work. It only adds.

ALTER TABLE runs ADD COLUMN step_key TEXT;
ALTER TABLE runs ADD COLUMN dir TEXT;
ALTER TABLE runs ADD COLUMN cpu_s REAL;
ALTER TABLE runs ADD COLUMN max_rss_mb REAL;
ALTER TABLE runs ADD COLUMN reader TEXT;

ALTER TABLE steps ADD COLUMN source INTEGER;

CREATE INDEX runs_by_dir ON runs(dir) WHERE dir IS NOT NULL;

-- The migration fills this from the steps that are there.
CREATE TABLE extremes (
    run_id TEXT PRIMARY KEY REFERENCES runs(id) ON DELETE CASCADE,
    data   TEXT NOT NULL
);

-- Every version of a case is kept, so that one which is changed back finds its runs again.
CREATE TABLE cases (
    id         INTEGER PRIMARY KEY,
    exp_id     TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    name       TEXT NOT NULL,
    hash       TEXT NOT NULL,
    fields     TEXT NOT NULL,
    source     TEXT NOT NULL,
    is_named   INTEGER NOT NULL,
    is_current INTEGER NOT NULL,
    UNIQUE (exp_id, name, hash)
);

ALTER TABLE runs ADD COLUMN case_id INTEGER;

ALTER TABLE experiments ADD COLUMN race TEXT;
ALTER TABLE experiments ADD COLUMN search TEXT;

-- The processes that work on an experiment, and the last that did.
CREATE TABLE workers (
    exp_id  TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    exec_id TEXT NOT NULL,
    due_at  TEXT,
    ending  TEXT,
    PRIMARY KEY (exp_id, exec_id)
);
