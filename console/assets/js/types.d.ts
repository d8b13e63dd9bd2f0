// The answers of the REST API, as far as the pages read them.

type Mood = "good" | "warn" | "bad" | "";

type Reading = Record<string, number | null>;

interface Warning {
  kind: string;
  severity: "critical" | "warning";
  tenant: string | null;
  message: string;
  action: string;
}

interface Live {
  time: number;
  now: Reading | null;
  warnings: Warning[];
}

interface Usage extends Live {
  name: string;
  enabled: boolean;
  memory_limit: number;
  memory_reserved: number;
}

interface Holding {
  used_bytes: number;
  reserved_bytes: number;
  borrowed_bytes: number;
}

interface Pool extends Holding {
  total_bytes: number | null;
  tenants: (Holding & { name: string; limit_bytes: number; commands_per_second: number | null; hit_ratio: number | null })[];
  others: Holding & { tenants: number };
}

interface Overview extends Live {
  version: string;
  memory: Pool;
  disk: { total_bytes: number; used_bytes: number } | null;
  processes: {
    name: string;
    state: "up" | "starting" | "down";
    detail: string | null;
    uptime_seconds: number | null;
    resident_bytes: number | null;
    cpu: number | null;
  }[];
}

interface Past {
  step: number;
  times: number[];
  series: Record<string, (number | null)[]>;
}

interface Issued {
  id: string;
  label: string | null;
  created_at: string;
  expires_at: string | null;
  last_used_at: string | null;
}

interface Rights {
  role: string;
  tenants: string[];
}

interface Person extends Rights {
  name: string;
  created_at: string;
  last_login_at: string | null;
}

interface KeyName {
  db: number;
  key: string;
  cut: boolean;
}

interface Key extends KeyName {
  type: string;
  ttl_ms: number | null;
  size_bytes: number;
  length: number;
}

interface Preview extends Key {
  elements: { name: string | null; value: string | null; score: string | null; cut: boolean }[];
  more: boolean;
}

interface Snapshot {
  name: string;
  bytes: number;
  created_at: string;
  items: number | null;
  problem: string | null;
}

interface Job {
  id: string;
  name: string;
  state: "running" | "done" | "failed";
  error: string | null;
  done: number;
  total: number;
  items: number;
  expired: number;
  skipped: number;
  damaged: number;
}

interface Setting {
  key: string;
  help: string;
  default: string;
  value: string;
  source: "default" | "console" | "file" | "environment" | "flag";
  origin: string | null;
  saved: string | null;
  overridden: boolean;
  live: boolean;
  restart_needed: boolean;
  editable: boolean;
}

interface Change {
  key: string;
  from: string | null;
  to: string | null;
}
