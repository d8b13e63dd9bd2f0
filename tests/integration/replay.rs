//! `larder bench replay`. The formats and the figures have their tests in `bench/replay`.

use std::fs::{self, File};
use std::process::Command;

use tempfile::TempDir;

use crate::cli::{assert_fails, json_of, printed};
use crate::support::larder_command;

/// A folder with the file `trace`: four rounds over 2,000 keys, which take 2 MB.
fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    let lines = (0..8000).map(|at| format!("key{}\n", at % 2000));
    fs::write(folder.path().join("trace"), String::from_iter(lines)).unwrap();
    folder
}

fn replay(folder: &TempDir, arguments: &str) -> Command {
    let mut command = larder_command();
    command.args(["bench", "replay"]).args(arguments.split(' ')).current_dir(folder);
    command
}

#[test]
fn a_trace_gives_a_table_and_a_chart() {
    let folder = folder();
    let arguments = "trace --policy FIFO,lra --memory 8MiB,1mib --svg chart.svg";
    assert_eq!(
        printed(&mut replay(&folder, arguments)),
        "BACKEND  POLICY  1 MiB   8 MiB\n\
         segment  fifo    1.0000  0.2500\n\
         slab     lra     1.0000  0.2500\n"
    );
    let chart = fs::read_to_string(folder.path().join("chart.svg")).unwrap();
    assert_eq!(chart.matches("<polyline").count(), 2);
}

#[test]
fn a_script_pipes_a_trace_in_and_gets_json() {
    let folder = folder();
    let arguments = "- --backend heap --policy lfu --memory 8MiB --ttl 3s --max-requests 7000";
    let trace = File::open(folder.path().join("trace")).unwrap();
    let report = json_of(replay(&folder, arguments).stdin(trace));
    assert_eq!((&report["requests"], &report["truncated"]), (&7000.into(), &true.into()));
    // A round takes two seconds, so the third finds its keys expired.
    assert_eq!(report["runs"][0]["misses"], 4000);
    assert_eq!(report["runs"][0]["backend"], "heap");
}

#[test]
fn what_cannot_be_replayed_is_refused_with_the_cause() {
    let folder = folder();
    fs::write(folder.path().join("bad.csv"), "key,size\na,1\nb,big\n").unwrap();
    for (arguments, hint) in [
        ("missing", "cannot read missing: No such file"),
        ("bad.csv", "cannot read bad.csv: line 3: the size \"big\""),
        ("trace --policy lru", "choose from s3fifo, merge"),
        ("trace --backend slab --policy lfu", "heap has s3fifo, lfu"),
        ("trace --memory 32", "the least is 1MiB"),
        ("trace --columns size,ttl", "no column is the key"),
        ("trace --svg ./trace", "names the trace itself"),
    ] {
        assert_fails(&mut replay(&folder, arguments), hint);
    }
}
