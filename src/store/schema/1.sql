-- Format 1: what sweeps need. It only adds, so queries written for format 0 keep working.

ALTER TABLE variables ADD COLUMN typed_values TEXT;
ALTER TABLE variables ADD COLUMN origin TEXT;

ALTER TABLE runs ADD COLUMN failure TEXT;
ALTER TABLE runs ADD COLUMN reason TEXT;
ALTER TABLE runs ADD COLUMN duration_s REAL;
ALTER TABLE runs ADD COLUMN context_id INTEGER;
ALTER TABLE runs ADD COLUMN exec_id TEXT;
ALTER TABLE runs ADD COLUMN owner_id TEXT;
ALTER TABLE runs ADD COLUMN process TEXT;
ALTER TABLE runs ADD COLUMN spool TEXT;
ALTER TABLE runs ADD COLUMN slurm_job TEXT;
ALTER TABLE runs ADD COLUMN exit_code INTEGER;
ALTER TABLE runs ADD COLUMN signal INTEGER;
ALTER TABLE runs ADD COLUMN host TEXT;
ALTER TABLE runs ADD COLUMN cwd TEXT;
ALTER TABLE runs ADD COLUMN command TEXT;

CREATE TABLE contexts (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    exp_id   TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    digest   BLOB NOT NULL,
    controls TEXT NOT NULL,
    inputs   TEXT NOT NULL,
    recipe   TEXT,
    UNIQUE(exp_id, digest)
);

CREATE TABLE execs (
    id          TEXT PRIMARY KEY,
    started_at  TEXT NOT NULL,
    version     TEXT NOT NULL,
    host        TEXT NOT NULL,
    process     TEXT,
    folder      TEXT NOT NULL,
    git_commit  TEXT,
    git_dirty   INTEGER,
    script_name TEXT NOT NULL,
    script      TEXT
);

CREATE TABLE plan_parts (
    id          INTEGER PRIMARY KEY,
    exp_id      TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    declared_by TEXT,
    kind        TEXT NOT NULL,
    space       TEXT NOT NULL
);

CREATE TABLE logs (
    run_id  TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    stream  TEXT NOT NULL,
    start   INTEGER NOT NULL,
    content BLOB NOT NULL,
    PRIMARY KEY (run_id, stream, start)
) WITHOUT ROWID;

CREATE TABLE steps (
    run_id TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    seq    INTEGER NOT NULL,
    data   TEXT NOT NULL,
    PRIMARY KEY (run_id, seq)
) WITHOUT ROWID;

CREATE INDEX runs_by_experiment ON runs(exp_id);
CREATE INDEX runs_by_owner ON runs(owner_id) WHERE owner_id IS NOT NULL;
CREATE INDEX artifacts_by_run ON artifacts(run_id);
CREATE INDEX comments_by_run ON comments(run_id);
CREATE INDEX comments_by_experiment ON comments(exp_id);
CREATE INDEX plan_parts_by_experiment ON plan_parts(exp_id);
