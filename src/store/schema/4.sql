-- Format 4: a count of the runs that spares reading them all again. It only adds.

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
