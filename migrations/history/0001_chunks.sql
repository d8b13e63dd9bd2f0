-- Consecutive points of one series. Times are Unix seconds.
CREATE TABLE chunks (
    -- A tenant's id, or 0 for all tenants together.
    series INTEGER NOT NULL,
    -- The seconds of one point: 1, 60 or 3600.
    step INTEGER NOT NULL,
    -- The first second that went into it.
    opened INTEGER NOT NULL,
    -- Runs of equal points, as console/src/metrics/history/chunk.rs writes them.
    points BLOB NOT NULL,
    UNIQUE (series, step, opened)
) STRICT;

CREATE INDEX chunks_by_age ON chunks (step, opened);
