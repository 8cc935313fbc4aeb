-- Format 3: programs as they are, and cases. It only adds.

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
