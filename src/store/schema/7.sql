-- A stage run is a row of `runs` with the name of its stage. Readers of results pass over such rows.
ALTER TABLE runs ADD COLUMN stage TEXT;
-- A hash of the stage's command, of the values that it is given, and of the keys of the stages that it names.
ALTER TABLE runs ADD COLUMN stage_key TEXT;
-- What the stage run left in its folder, as JSON. It is NULL if the run made no folder.
ALTER TABLE runs ADD COLUMN stage_folder TEXT;
-- The earlier run whose results this stage run took over, in place of being launched.
ALTER TABLE runs ADD COLUMN copy_of TEXT;
CREATE INDEX runs_by_stage_key ON runs(exp_id, stage_key) WHERE stage IS NOT NULL;
CREATE INDEX incomplete_stage_runs ON runs(exp_id) WHERE stage IS NOT NULL AND status != 'completed';

ALTER TABLE contexts ADD COLUMN stage TEXT;

-- The stages of the last call, so that `status` can tell what is left of them.
ALTER TABLE experiments ADD COLUMN stages TEXT;

-- Every stage run that a run depends on, directly or not. If a stage has several rows, the first one served the run.
CREATE TABLE stage_uses (
    run_id TEXT NOT NULL REFERENCES runs(id) ON DELETE CASCADE,
    place INTEGER NOT NULL,
    stage TEXT NOT NULL,
    used_id TEXT REFERENCES runs(id) ON DELETE SET NULL,
    PRIMARY KEY (run_id, place)
) WITHOUT ROWID;
CREATE INDEX stage_uses_by_used_run ON stage_uses(used_id);

-- A stored summary does not count stage runs, so it must not subtract a deleted one.
DROP TRIGGER run_deleted;
CREATE TRIGGER run_deleted BEFORE DELETE ON runs WHEN old.exp_id IN (SELECT id FROM experiments)
BEGIN
    INSERT INTO run_changes SELECT seq, old.exp_id, 'deleted', old.rowid, (
        SELECT json_array(old.id, old.status, old.context_id, old.exec_id, old.failure, old.case_id,
            (SELECT json_group_object(var_name, CAST(value AS TEXT)) FROM run_variables WHERE run_id = old.id))
        FROM censuses WHERE exp_id = old.exp_id AND old.stage IS NULL
    ) FROM next_number;
END;
