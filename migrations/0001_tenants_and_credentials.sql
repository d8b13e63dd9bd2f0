-- A released migration is never edited: its checksum is in every database that ran it.
-- Times are milliseconds since the Unix epoch, and sizes are bytes.

-- The one row about the installation as a whole.
CREATE TABLE installation (
    id       INTEGER PRIMARY KEY CHECK (id = 1),
    -- Counts the changes to the desired state.
    revision INTEGER NOT NULL,
    -- Whether the first start's secrets have been shown.
    welcomed INTEGER NOT NULL
) STRICT;

INSERT INTO installation (id, revision, welcomed) VALUES (1, 0, FALSE);

CREATE TABLE tenants (
    -- AUTOINCREMENT never gives an id twice, so a name used again starts empty.
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    name             TEXT NOT NULL UNIQUE,
    enabled          INTEGER NOT NULL,
    memory_limit     INTEGER,
    memory_reserved  INTEGER NOT NULL,
    disk_limit       INTEGER,
    ops_per_second   INTEGER,
    bytes_per_second INTEGER,
    over_rate        TEXT NOT NULL,
    max_connections  INTEGER,
    weight           INTEGER NOT NULL,
    backend          TEXT NOT NULL,
    policy           TEXT NOT NULL,
    -- Seconds.
    default_ttl      INTEGER,
    created_at       INTEGER NOT NULL
) STRICT;

-- Tokens for the cache. Revoking one deletes its row.
CREATE TABLE tokens (
    id         INTEGER PRIMARY KEY,
    tenant_id  INTEGER NOT NULL REFERENCES tenants (id) ON DELETE CASCADE,
    hash       BLOB NOT NULL CHECK (length(hash) = 32),
    label      TEXT,
    scope      TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    expires_at INTEGER
) STRICT;

CREATE INDEX tokens_by_tenant ON tokens (tenant_id);

-- Tokens for the REST API. They do not open the cache, nor do the cache's tokens open the API.
CREATE TABLE api_tokens (
    id         INTEGER PRIMARY KEY,
    hash       BLOB NOT NULL CHECK (length(hash) = 32),
    label      TEXT NOT NULL,
    role       TEXT NOT NULL,
    created_at INTEGER NOT NULL
) STRICT;

-- Logins to the console.
CREATE TABLE people (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    name          TEXT NOT NULL UNIQUE,
    -- Argon2id, as a PHC string.
    password_hash TEXT NOT NULL,
    role          TEXT NOT NULL,
    created_at    INTEGER NOT NULL
) STRICT;
