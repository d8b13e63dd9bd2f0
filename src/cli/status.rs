//! `larder status`.

use serde_json::Value;

use super::client::Client;
use super::figures::{age, count, each, latency, percent, size, text};
use super::output::{Output, align, counted};
use super::{Error, Task};

#[derive(clap::Args)]
pub struct Status {}

impl Task for Status {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        let overview = api.get("/overview")?;
        output.show(&overview, || {
            let parts = [summary(api, &overview), processes(&overview), warnings(&overview)];
            Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty())).join("\n")
        })?;
        if each(&overview["processes"]).any(|process| process["state"] != "up") {
            return Err(Error::Incomplete("not every process is up"));
        } else if each(&overview["warnings"]).any(|warning| warning["severity"] == "critical") {
            return Err(Error::Incomplete("there is a critical warning"));
        }
        Ok(())
    }
}

/// The server as a whole, in a few lines.
pub fn summary(api: &Client, overview: &Value) -> String {
    let (now, memory, disk) = (&overview["now"], &overview["memory"], &overview["disk"]);
    let share = |of: &Value| match of["total_bytes"] {
        Value::Null => size(&of["used_bytes"]),
        ref total => format!("{} of {}", size(&of["used_bytes"]), size(total)),
    };
    let requests = format!(
        "{} a second, hits {}, p50 {}, p99 {}",
        count(&now["commands_per_second"]),
        percent(&now["hit_ratio"]),
        latency(&now["latency_p50"]),
        latency(&now["latency_p99"]),
    );
    let (reserved, items) = (size(&memory["reserved_bytes"]), count(&now["items"]));
    let mut rows = vec![
        vec!["requests".into(), requests],
        vec!["connections".into(), count(&now["connections"])],
        vec!["memory".into(), format!("{}, {reserved} reserved, items {items}", share(memory))],
    ];
    if !disk.is_null() {
        rows.push(vec!["disk".into(), share(disk)]);
    }
    let tenants = counted(overview["tenants"].as_u64().unwrap_or(0), "tenant");
    let version = text(&overview["version"]);
    format!("Larder {version} at {}, {tenants}\n{}", api.target.origin, align(rows))
}

fn processes(overview: &Value) -> String {
    let row = |process: &Value| {
        vec![
            text(&process["name"]),
            text(&process["state"]),
            age(&process["uptime_seconds"]),
            size(&process["resident_bytes"]),
            percent(&process["cpu"]),
            text(&process["detail"]),
        ]
    };
    let head = ["PROCESS", "STATE", "UPTIME", "RESIDENT", "CPU", ""].map(String::from).into();
    align([head].into_iter().chain(each(&overview["processes"]).map(row)).collect())
}

fn warnings(overview: &Value) -> String {
    let line = |warning: &Value| {
        let [severity, message, action] =
            ["severity", "message", "action"].map(|field| text(&warning[field]));
        format!("{:10}{message}\n{:10}{action}\n", severity.to_uppercase(), "")
    };
    each(&overview["warnings"]).map(line).collect()
}
