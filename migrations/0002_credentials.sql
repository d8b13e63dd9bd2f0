-- What opens the cache: tokens, client certificates and passwords. Revoking one deletes its row.
CREATE TABLE credentials (
    id           INTEGER PRIMARY KEY,
    tenant_id    INTEGER NOT NULL REFERENCES tenants (id) ON DELETE CASCADE,
    kind         TEXT NOT NULL,
    -- SHA-256 of a token's secret or of a certificate, or a password's Argon2id as a PHC string.
    hash         BLOB NOT NULL CHECK (kind = 'password' OR length(hash) = 32),
    label        TEXT,
    scope        TEXT NOT NULL,
    created_at   INTEGER NOT NULL,
    expires_at   INTEGER,
    last_used_at INTEGER
) STRICT;

INSERT INTO credentials (id, tenant_id, kind, hash, label, scope, created_at, expires_at)
SELECT id, tenant_id, 'token', hash, label, scope, created_at, expires_at FROM tokens;

DROP TABLE tokens;

CREATE INDEX credentials_by_tenant ON credentials (tenant_id);
CREATE UNIQUE INDEX one_password_a_tenant ON credentials (tenant_id) WHERE kind = 'password';
