-- A version can have several parts, as in 1.2, or be the name of a repeatable migration.
ALTER TABLE txhost.migrations RENAME number TO version;
ALTER TABLE txhost.migrations
    ALTER version TYPE text,
    -- Tells a tenant's schema from a later one of the same name.
    ADD schema_id oid;

-- What each version has run, for the checks of later deploys. No parameter is ever stored.
CREATE TABLE txhost.statements (
    component text NOT NULL,
    version integer NOT NULL,
    -- A digest of the text, and of whether it ran in a tenant's schema.
    id bytea NOT NULL,
    sql text NOT NULL,
    -- The first tenant that it ran for.
    tenant text,
    -- As a list of [name, type]. NULL if nothing read them.
    columns jsonb,
    PRIMARY KEY (component, version, id),
    FOREIGN KEY (component, version) REFERENCES txhost.versions ON DELETE CASCADE
);

-- A job with a serial key is blocked until it is its turn, so a long line costs a claim nothing.
ALTER TABLE txhost.jobs
    ADD unique_key text,
    ADD serial_key text,
    DROP CONSTRAINT jobs_state_check,
    ADD CONSTRAINT jobs_state_check CHECK (state IN ('blocked', 'waiting', 'running', 'dead'));
CREATE INDEX jobs_by_name ON txhost.jobs (component, name, run_at) WHERE state = 'waiting';
CREATE UNIQUE INDEX jobs_unique ON txhost.jobs (component, name, coalesce(tenant, ''), unique_key)
    WHERE unique_key IS NOT NULL;
CREATE INDEX jobs_blocked ON txhost.jobs (component, coalesce(tenant, ''), serial_key, id) WHERE state = 'blocked';
CREATE UNIQUE INDEX jobs_in_turn ON txhost.jobs (component, coalesce(tenant, ''), serial_key)
    WHERE serial_key IS NOT NULL AND state IN ('waiting', 'running');

-- Serial keys whose turn may have to move on. A guest's transaction only adds a row here, so it needs
-- no lock, and its snapshot does not matter.
CREATE TABLE txhost.turns (
    id bigint GENERATED ALWAYS AS IDENTITY,
    component text NOT NULL,
    tenant text NOT NULL,
    serial_key text NOT NULL,
    PRIMARY KEY (component, id)
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000);

-- Workers take turns by writing a component's row. Unlike a lock, that holds at every isolation level.
CREATE TABLE txhost.claimers (component text PRIMARY KEY);

CREATE FUNCTION txhost.note_turn() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    job txhost.jobs := CASE WHEN TG_OP = 'DELETE' THEN OLD ELSE NEW END;
    line text := ROW(job.component, job.tenant, job.serial_key);
BEGIN
    -- One note does for a run of jobs in one transaction. Each more would slow claims until the next vacuum.
    IF line IS DISTINCT FROM current_setting('txhost.noted_line', true) THEN
        INSERT INTO txhost.turns (component, tenant, serial_key) VALUES (job.component, coalesce(job.tenant, ''), job.serial_key);
        PERFORM set_config('txhost.noted_line', line, true);
    END IF;
    IF TG_OP = 'UPDATE' AND job.state = 'waiting' THEN
        job.state := 'blocked';
    END IF;
    RETURN job;
END $$;
CREATE TRIGGER joins_line AFTER INSERT ON txhost.jobs FOR EACH ROW
    WHEN (NEW.serial_key IS NOT NULL) EXECUTE FUNCTION txhost.note_turn();
CREATE TRIGGER dies_or_is_retried BEFORE UPDATE ON txhost.jobs FOR EACH ROW
    WHEN (NEW.serial_key IS NOT NULL AND (OLD.state = 'dead') <> (NEW.state = 'dead')) EXECUTE FUNCTION txhost.note_turn();
CREATE TRIGGER leaves_line AFTER DELETE ON txhost.jobs FOR EACH ROW
    WHEN (OLD.serial_key IS NOT NULL) EXECUTE FUNCTION txhost.note_turn();

CREATE FUNCTION txhost.enqueue_keyed_job(
    of_component text, job_name text, job_payload text, delay_ms bigint, its_unique_key text, its_serial_key text, of_tenant text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    -- The update that never happens locks the equal job, so that it cannot start before this transaction ends.
    INSERT INTO txhost.jobs (component, name, payload, tenant, run_at, unique_key, serial_key, state)
    VALUES ($1, $2, $3, $7, clock_timestamp() + $4 * interval '1 millisecond', $5, $6,
        CASE WHEN $6 IS NULL THEN 'waiting' ELSE 'blocked' END)
    ON CONFLICT (component, name, coalesce(tenant, ''), unique_key) WHERE unique_key IS NOT NULL
    DO UPDATE SET attempts = 0 WHERE false;
    NOTIFY txhost_jobs;
END $$;

CREATE FUNCTION txhost.discard_job(of_component text, job_name text, its_unique_key text, of_tenant text)
RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
    DELETE FROM txhost.jobs
    WHERE component = $1 AND name = $2 AND coalesce(tenant, '') = coalesce($4, '') AND unique_key = $3;
    RETURN FOUND;
END $$;

CREATE FUNCTION txhost.move_turns(of_component text)
RETURNS void LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    most CONSTANT integer := 5000;
    line record;
    first_job bigint;
    taken bigint := 0;
BEGIN
    PERFORM FROM txhost.turns WHERE component = of_component ORDER BY id LIMIT 1;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    INSERT INTO txhost.claimers VALUES (of_component) ON CONFLICT (component) DO UPDATE SET component = of_component;
    -- A test enqueues and claims in one transaction.
    PERFORM set_config('txhost.noted_line', '', true);
    FOR line IN
        WITH noted AS (
            DELETE FROM txhost.turns WHERE ctid = ANY (ARRAY(
                SELECT ctid FROM txhost.turns WHERE component = of_component ORDER BY id LIMIT most))
            RETURNING tenant, serial_key)
        SELECT tenant, serial_key, count(*) AS notes FROM noted GROUP BY 1, 2
    LOOP
        taken := taken + line.notes;
        PERFORM FROM txhost.jobs WHERE state IN ('waiting', 'running')
            AND component = of_component AND coalesce(tenant, '') = line.tenant AND serial_key = line.serial_key;
        CONTINUE WHEN FOUND;
        -- With `=` for the key, the planner may walk the primary key past every other line.
        SELECT id INTO first_job FROM txhost.jobs WHERE state = 'blocked'
            AND component = of_component AND coalesce(tenant, '') = line.tenant
            AND serial_key BETWEEN line.serial_key AND line.serial_key
        ORDER BY serial_key, id LIMIT 1;
        CONTINUE WHEN NOT FOUND;
        UPDATE txhost.jobs SET state = 'waiting', run_at = greatest(run_at, clock_timestamp())
        WHERE id = (SELECT id FROM txhost.jobs WHERE id = first_job FOR UPDATE SKIP LOCKED);
        IF NOT FOUND THEN
            INSERT INTO txhost.turns (component, tenant, serial_key) VALUES (of_component, line.tenant, line.serial_key);
        END IF;
    END LOOP;
    IF taken = most THEN
        NOTIFY txhost_jobs;
    END IF;
END $$;

-- A job that has started may have read too early for a later change, so it gives up its unique key.
CREATE OR REPLACE FUNCTION txhost.claim_jobs(of_component text, by_worker bigint, most integer, due_from timestamptz)
RETURNS SETOF txhost.jobs LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET enable_sort = off SET jit = off
SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    due_by timestamptz;
BEGIN
    -- A claim that a crash loses only leaves its job waiting.
    SET LOCAL synchronous_commit = off;
    PERFORM txhost.move_turns(of_component);
    due_by := clock_timestamp();
    RETURN QUERY UPDATE txhost.jobs SET state = 'running', worker = by_worker, attempts = attempts + 1, unique_key = NULL
    WHERE id = ANY (ARRAY(
        SELECT id FROM txhost.jobs
        WHERE state = 'waiting' AND component = of_component AND run_at BETWEEN due_from AND due_by
        ORDER BY run_at LIMIT most FOR UPDATE SKIP LOCKED))
    RETURNING *;
END $$;

-- The same where some names have a limit. It looks at each name by itself, so none stands in another's way.
CREATE FUNCTION txhost.claim_jobs(of_component text, by_worker bigint, most integer, names text[], limits integer[])
RETURNS SETOF txhost.jobs LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    due_by timestamptz;
    next_name text := '';
    room bigint;
    candidates bigint[] := '{}';
BEGIN
    SET LOCAL synchronous_commit = off;
    INSERT INTO txhost.claimers VALUES (of_component) ON CONFLICT (component) DO UPDATE SET component = of_component;
    PERFORM txhost.move_turns(of_component);
    due_by := clock_timestamp();
    LOOP
        SELECT name INTO next_name FROM txhost.jobs
        WHERE state = 'waiting' AND component = of_component AND name > next_name ORDER BY name LIMIT 1;
        EXIT WHEN NOT FOUND;
        SELECT greatest(least(most, limits[array_position(names, next_name)] - count(*)), 0) INTO room
        FROM txhost.jobs WHERE state = 'running' AND component = of_component AND name = next_name;
        -- As a row, the bounds fit only the index by name.
        candidates := candidates || ARRAY(
            SELECT id FROM txhost.jobs
            WHERE state = 'waiting' AND component = of_component AND name >= next_name AND (name, run_at) <= (next_name, due_by)
            ORDER BY name, run_at LIMIT room FOR UPDATE SKIP LOCKED);
    END LOOP;
    RETURN QUERY UPDATE txhost.jobs SET state = 'running', worker = by_worker, attempts = attempts + 1, unique_key = NULL
    WHERE id = ANY (ARRAY(SELECT id FROM txhost.jobs WHERE id = ANY (candidates) ORDER BY run_at LIMIT most))
    RETURNING *;
END $$;

-- Part of the name of each transaction that is prepared elsewhere and decided here.
ALTER TABLE txhost.format ADD store uuid NOT NULL DEFAULT gen_random_uuid();

-- A copy of the database gets another id, or its hosts would overrule this one's decisions.
CREATE FUNCTION txhost.store_id() RETURNS uuid LANGUAGE plpgsql AS $$
DECLARE
    server bigint;
BEGIN
    IF has_function_privilege('pg_catalog.pg_control_system()', 'EXECUTE') THEN
        SELECT system_identifier INTO server FROM pg_catalog.pg_control_system();
    END IF;
    RETURN (SELECT encode(substr(sha256(concat_ws(' ', store, oid, server)::bytea), 1, 16), 'hex')
        FROM txhost.format, pg_catalog.pg_database WHERE datname = current_database());
END $$;

CREATE TABLE txhost.decisions (
    id uuid PRIMARY KEY,
    commits boolean NOT NULL,
    -- Where it was prepared, by the config's names.
    databases text[] NOT NULL,
    decided_at timestamptz NOT NULL DEFAULT clock_timestamp()
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000);
CREATE INDEX ON txhost.decisions (decided_at);

-- The caller's commit is the decision. Returns the store's id.
CREATE FUNCTION txhost.decide(decision uuid, prepared_in text[]) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO txhost.decisions (id, commits, databases) VALUES (decision, true, prepared_in);
    IF current_setting('synchronous_commit') IN ('off', 'local') THEN
        SET LOCAL synchronous_commit = on;
    END IF;
    -- A host whose machine has died leaves this open, and recovery waits for it.
    SET LOCAL idle_in_transaction_session_timeout = '5s';
    RETURN txhost.store_id();
END $$;

-- Whether it commits, or NULL while the deciding transaction is open.
CREATE FUNCTION txhost.settle(decision uuid) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    answer boolean;
BEGIN
    SET LOCAL lock_timeout = '20ms';
    IF current_setting('synchronous_commit') IN ('off', 'local') THEN
        SET LOCAL synchronous_commit = on;
    END IF;
    -- It always writes, so the answer comes only once a synchronous standby has the decision too.
    INSERT INTO txhost.decisions AS d (id, commits, databases) VALUES (decision, false, '{}')
    ON CONFLICT (id) DO UPDATE SET decided_at = now() RETURNING d.commits INTO answer;
    RETURN answer;
EXCEPTION WHEN lock_not_available THEN
    RETURN NULL;
END $$;
