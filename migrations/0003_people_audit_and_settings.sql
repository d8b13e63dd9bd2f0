ALTER TABLE people ADD COLUMN last_login_at INTEGER;
ALTER TABLE api_tokens ADD COLUMN expires_at INTEGER;
ALTER TABLE api_tokens ADD COLUMN last_used_at INTEGER;

-- The tenants of a person or an API token with the role `owner`. A row ends with its tenant,
-- so a name used again has no owner.
CREATE TABLE ownerships (
    tenant_id    INTEGER NOT NULL REFERENCES tenants (id) ON DELETE CASCADE,
    person_id    INTEGER REFERENCES people (id) ON DELETE CASCADE,
    api_token_id INTEGER REFERENCES api_tokens (id) ON DELETE CASCADE,
    CHECK ((person_id IS NULL) != (api_token_id IS NULL))
) STRICT;

CREATE INDEX ownerships_by_tenant ON ownerships (tenant_id);
CREATE INDEX ownerships_by_person ON ownerships (person_id);
CREATE INDEX ownerships_by_api_token ON ownerships (api_token_id);

CREATE TABLE sessions (
    id           INTEGER PRIMARY KEY,
    -- SHA-256 of the secret in the cookie.
    hash         BLOB NOT NULL CHECK (length(hash) = 32),
    person_id    INTEGER NOT NULL REFERENCES people (id) ON DELETE CASCADE,
    created_at   INTEGER NOT NULL,
    last_used_at INTEGER NOT NULL
) STRICT;

CREATE INDEX sessions_by_person ON sessions (person_id);

-- Names are copied, so that an entry outlives whom and what it is about.
CREATE TABLE audit (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    at      INTEGER NOT NULL,
    actor   TEXT NOT NULL,
    address TEXT,
    action  TEXT NOT NULL,
    tenant  TEXT,
    detail  TEXT,
    outcome TEXT NOT NULL,
    -- Counts the entries of one outcome, since each outcome has a bound of its own.
    place   INTEGER NOT NULL
) STRICT;

CREATE UNIQUE INDEX audit_by_place ON audit (outcome, place);

-- The newest row holds the settings that are saved now.
CREATE TABLE settings_versions (
    version  INTEGER PRIMARY KEY AUTOINCREMENT,
    at       INTEGER NOT NULL,
    actor    TEXT NOT NULL,
    -- JSON objects of each key's text: in this version, and in the one before it.
    saved    TEXT NOT NULL,
    previous TEXT NOT NULL
) STRICT;
