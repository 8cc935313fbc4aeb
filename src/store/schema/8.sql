-- For the runs of `exp track`, JSON with the variables of --var and the hashes of the config files.
ALTER TABLE contexts ADD COLUMN tracked TEXT;

-- The software and hardware of an experiment's runs as JSON, once for each content.
CREATE TABLE environments (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    exp_id  TEXT NOT NULL REFERENCES experiments(id) ON DELETE CASCADE,
    hash    TEXT NOT NULL,
    content TEXT NOT NULL,
    UNIQUE(exp_id, hash)
);
ALTER TABLE runs ADD COLUMN environment_id INTEGER;

-- `experiments.search` stays the search that was last started, and this lists the others.
ALTER TABLE experiments ADD COLUMN other_searches TEXT;
ALTER TABLE plan_parts ADD COLUMN search INTEGER;

-- The salt of the hashes that may cover a secret. Where it is NULL, the salt is `created_at`.
ALTER TABLE experiments ADD COLUMN salt TEXT;
-- The id that a run had where it was made, if an import had to give it another.
ALTER TABLE runs ADD COLUMN origin_id TEXT;
-- Whether the run is a second result of the same work as `by_id`, which came with a merge.
ALTER TABLE replacements ADD COLUMN is_duplicate INTEGER NOT NULL DEFAULT 0;
