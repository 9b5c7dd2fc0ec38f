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
