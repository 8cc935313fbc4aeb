-- Format 2: which runs are outdated, and the code that runs had. It only adds.

ALTER TABLE experiments ADD COLUMN goal TEXT;
ALTER TABLE experiments ADD COLUMN resume TEXT;

ALTER TABLE runs ADD COLUMN invocation INTEGER;

ALTER TABLE contexts ADD COLUMN code TEXT;
ALTER TABLE contexts ADD COLUMN env TEXT;
ALTER TABLE contexts ADD COLUMN assumed TEXT;
ALTER TABLE contexts ADD COLUMN is_imported INTEGER NOT NULL DEFAULT 0;
ALTER TABLE contexts ADD COLUMN first_run_at TEXT;

CREATE TABLE defaults (
    exp_id TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    name   TEXT NOT NULL,
    value  TEXT NOT NULL,
    PRIMARY KEY (exp_id, name)
) WITHOUT ROWID;

CREATE TABLE input_versions (
    exp_id TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    path   TEXT NOT NULL,
    since  INTEGER NOT NULL,
    hash   TEXT NOT NULL,
    folder TEXT NOT NULL,
    PRIMARY KEY (exp_id, path, since)
) WITHOUT ROWID;

CREATE TABLE replacements (
    run_id TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    by_id  TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    PRIMARY KEY (run_id, by_id)
) WITHOUT ROWID;

CREATE INDEX replacements_by_later_run ON replacements(by_id);

CREATE TABLE contents (
    hash      TEXT PRIMARY KEY,
    is_masked INTEGER NOT NULL,
    content   BLOB NOT NULL
);

CREATE TABLE file_sets (
    id      INTEGER PRIMARY KEY,
    digest  TEXT UNIQUE NOT NULL,
    scope   TEXT NOT NULL,
    base_id INTEGER,
    is_kept INTEGER NOT NULL
);

CREATE TABLE file_set_entries (
    set_id        INTEGER NOT NULL REFERENCES file_sets(id) ON DELETE CASCADE,
    path          TEXT NOT NULL,
    hash          TEXT,
    is_executable INTEGER NOT NULL,
    PRIMARY KEY (set_id, path)
) WITHOUT ROWID;

CREATE TABLE file_stamps (
    path  TEXT PRIMARY KEY,
    stamp INTEGER NOT NULL,
    hash  TEXT NOT NULL,
    role  TEXT NOT NULL
) WITHOUT ROWID;

UPDATE contexts SET first_run_at = first.at
FROM (SELECT context_id, min(started_at) AS at FROM runs GROUP BY context_id) AS first
WHERE first.context_id = contexts.id;

-- Each input was last seen as the latest run that had it found it. Nothing is assumed of the runs so far.
INSERT INTO input_versions (exp_id, path, since, hash, folder)
SELECT exp_id, path, (SELECT max(rowid) FROM runs), hash, folder FROM (
    SELECT contexts.exp_id, input.key AS path, input.value AS hash, coalesce(execs.folder, '') AS folder, max(last.seq)
    FROM (SELECT context_id, exec_id, max(rowid) AS seq FROM runs GROUP BY context_id) AS last
    JOIN contexts ON contexts.id = last.context_id
    JOIN json_each(contexts.inputs) AS input
    LEFT JOIN execs ON execs.id = last.exec_id
    GROUP BY contexts.exp_id, input.key
);
