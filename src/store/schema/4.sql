-- Format 4: the units of a log, and less work for each run that is written, read or counted.

-- For a run whose log was read, a JSON object of the keys that had a unit.
ALTER TABLE runs ADD COLUMN units TEXT;

-- Ordered by its key, the table needs no index beside it. `place` keeps the order in which the variables were given.
CREATE TEMP TABLE old_run_variables AS
SELECT run_id, var_name, value, row_number() OVER (PARTITION BY run_id ORDER BY rowid) - 1 AS place
FROM run_variables WHERE run_id IN (SELECT id FROM runs);

DROP TABLE run_variables;

CREATE TABLE run_variables (
    run_id   TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    var_name TEXT NOT NULL,
    value    TEXT NOT NULL,
    place    INTEGER,
    PRIMARY KEY (run_id, var_name)
) WITHOUT ROWID;

INSERT INTO run_variables SELECT * FROM old_run_variables;
DROP TABLE old_run_variables;

-- This grows whenever a run that had ended is changed, or any is deleted, also by another program.
ALTER TABLE experiments ADD COLUMN revision INTEGER NOT NULL DEFAULT 0;

CREATE TRIGGER run_changed AFTER UPDATE ON runs WHEN old.status != 'running' AND old.status != 'pending'
BEGIN UPDATE experiments SET revision = revision + 1 WHERE id IN (old.exp_id, new.exp_id); END;

CREATE TRIGGER run_deleted AFTER DELETE ON runs
BEGIN UPDATE experiments SET revision = revision + 1 WHERE id = old.exp_id; END;

CREATE TRIGGER run_variable_changed AFTER UPDATE ON run_variables
BEGIN UPDATE experiments SET revision = revision + 1; END;

CREATE TRIGGER run_variable_deleted AFTER DELETE ON run_variables
BEGIN UPDATE experiments SET revision = revision + 1 WHERE id = (SELECT exp_id FROM runs WHERE id = old.run_id); END;

CREATE TABLE censuses (
    exp_id TEXT PRIMARY KEY REFERENCES experiments(id) ON DELETE CASCADE,
    data   TEXT NOT NULL
);
