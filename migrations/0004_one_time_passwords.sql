-- Such a password starts no session unless it is replaced in the same request.
ALTER TABLE people ADD COLUMN password_is_one_time INTEGER NOT NULL DEFAULT FALSE;
