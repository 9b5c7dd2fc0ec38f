CREATE SCHEMA IF NOT EXISTS txhost;

CREATE TABLE txhost.format (
    version integer NOT NULL,
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row)
);
INSERT INTO txhost.format VALUES (0);

CREATE TABLE txhost.migrations (
    component text NOT NULL,
    -- Empty, unless the migration runs in each tenant's schema.
    tenant text NOT NULL,
    number bigint NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    applied_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (component, tenant, number)
);

CREATE TABLE txhost.versions (
    component text NOT NULL,
    version integer NOT NULL,
    digest text NOT NULL,
    wasm bytea NOT NULL,
    -- What was being served when this was deployed, and so what a rollback returns to.
    previous integer,
    deployed_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (component, version)
);
-- Compressing a large component would add seconds to a deploy.
ALTER TABLE txhost.versions ALTER wasm SET STORAGE EXTERNAL;

-- The version that hosts serve.
CREATE TABLE txhost.components (
    name text PRIMARY KEY,
    version integer NOT NULL,
    FOREIGN KEY (name, version) REFERENCES txhost.versions
);

-- A job that has succeeded is deleted, in its own transaction.
CREATE TABLE txhost.jobs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    component text NOT NULL,
    name text NOT NULL,
    payload text NOT NULL,
    tenant text,
    state text NOT NULL DEFAULT 'waiting' CHECK (state IN ('waiting', 'running', 'dead')),
    run_at timestamptz NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    worker bigint,
    last_error text
) WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_vacuum_threshold = 1000);
CREATE INDEX jobs_waiting ON txhost.jobs (component, run_at) WHERE state = 'waiting';
CREATE INDEX jobs_running ON txhost.jobs (component) WHERE state = 'running';

-- Apart from the jobs, so that a heartbeat never conflicts with a serializable job's own row.
CREATE TABLE txhost.workers (
    id bigint PRIMARY KEY,
    seen_at timestamptz NOT NULL
);

CREATE TABLE txhost.schedules (
    component text NOT NULL,
    name text NOT NULL,
    expression text NOT NULL,
    last_due timestamptz NOT NULL,
    PRIMARY KEY (component, name, expression)
);

CREATE TABLE txhost.idempotency_keys (
    -- A digest of the key with its component, tenant and credentials.
    id bytea PRIMARY KEY,
    request_digest bytea NOT NULL,
    -- NULL if it was too large to keep.
    response bytea,
    expires_at timestamptz NOT NULL
);
CREATE INDEX ON txhost.idempotency_keys (expires_at);

-- These tables swing between empty and large, so the functions rule out plans that suit only one size.

CREATE FUNCTION txhost.enqueue_job(component text, name text, payload text, delay_ms bigint, tenant text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO txhost.jobs (component, name, payload, tenant, run_at)
    VALUES ($1, $2, $3, $5, clock_timestamp() + $4 * interval '1 millisecond');
    NOTIFY txhost_jobs;
END $$;

CREATE FUNCTION txhost.claim_jobs(of_component text, by_worker bigint, most integer, due_from timestamptz)
RETURNS SETOF txhost.jobs LANGUAGE plpgsql
SET enable_seqscan = off SET enable_bitmapscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    due_by timestamptz := clock_timestamp();
BEGIN
    -- A claim that a crash loses only leaves its job waiting.
    SET LOCAL synchronous_commit = off;
    RETURN QUERY UPDATE txhost.jobs SET state = 'running', worker = by_worker, attempts = attempts + 1
    WHERE id = ANY (ARRAY(
        SELECT id FROM txhost.jobs
        WHERE state = 'waiting' AND component = of_component AND run_at BETWEEN due_from AND due_by
        ORDER BY run_at LIMIT most FOR UPDATE SKIP LOCKED))
    RETURNING *;
END $$;

-- Only one transaction can delete the row, so only one attempt can commit.
CREATE FUNCTION txhost.finish_job(job bigint, by_worker bigint)
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off AS $$
BEGIN
    DELETE FROM txhost.jobs WHERE id = job AND worker = by_worker;
    IF NOT FOUND THEN
        RAISE 'job % has passed to another worker', job;
    END IF;
END $$;

-- No row means that the key is new. With `hold`, the session then keeps others off it until its reset.
CREATE FUNCTION txhost.claim_key(key bytea, hold boolean)
RETURNS TABLE (busy boolean, request_digest bytea, response bytea) LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
    is_free boolean := true;
BEGIN
    IF hold THEN
        is_free := pg_try_advisory_lock(('x' || encode(substr(key, 1, 8), 'hex'))::bit(64)::bigint);
    END IF;
    RETURN QUERY SELECT false, k.request_digest, k.response FROM txhost.idempotency_keys k
    WHERE k.id = key AND k.expires_at > clock_timestamp();
    IF NOT FOUND AND NOT is_free THEN
        RETURN QUERY SELECT true, NULL::bytea, NULL::bytea;
    END IF;
END $$;

-- The loser of a race is replayed, as after any conflict, and then finds the winner's response.
CREATE FUNCTION txhost.store_key(key bytea, request_digest bytea, response bytea, lifetime_ms bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO txhost.idempotency_keys AS k VALUES ($1, $2, $3, clock_timestamp() + $4 * interval '1 millisecond')
    ON CONFLICT (id) DO UPDATE
    SET request_digest = excluded.request_digest, response = excluded.response, expires_at = excluded.expires_at
    WHERE k.expires_at <= clock_timestamp();
    IF NOT FOUND THEN
        RAISE serialization_failure USING MESSAGE = 'another request has used this idempotency key';
    END IF;
END $$;
