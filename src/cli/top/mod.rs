//! `larder top`: the busiest tenants, again and again.

mod screen;

use std::io::{self, ErrorKind, IsTerminal, Write};
use std::thread;
use std::time::Duration;

use clap::ValueEnum;
use larder_link::logging::Escaped;
use larder_link::units::parse_duration;
use serde_json::{Value, json};

use super::client::{self, Client};
use super::figures::{count, each, latency, percent, size, text};
use super::output::{Output, align};
use super::{Error, Task, status};
use screen::Screen;

/// A column's heading, its field of a tenant's reading, and how that is shown.
type Column = (&'static str, &'static str, fn(&Value) -> String);

const COLUMNS: &[Column] = &[
    ("REQ/S", "commands_per_second", count),
    ("HITS", "hit_ratio", percent),
    ("P99", "latency_p99", latency),
    ("MEMORY", "memory_bytes", size),
    ("ITEMS", "items", count),
    ("CONNS", "connections", count),
    ("EVICT/S", "evictions_per_second", count),
    ("THROTTLE/S", "throttled_per_second", count),
    ("DISK", "disk_bytes", size),
];
const KEYS: &str = "q quits. Sort by r)equests m)emory h)its c)onnections i)tems d)isk n)ame.";

#[derive(clap::Args)]
pub struct Top {
    /// What to sort by
    #[arg(long, default_value = "requests", ignore_case = true)]
    sort: Sort,
    /// The most tenants to list [default: what fits on the screen, or 20]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u16).range(1..=1000))]
    limit: Option<u16>,
    /// The time between two readings, from 1s to 1h
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
    /// Print this many readings one below the other, and end
    #[arg(long, short = 'n', value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Sort {
    Requests,
    Memory,
    Hits,
    Connections,
    Items,
    Disk,
    Name,
}

impl Task for Top {
    fn run(self, api: &Client, output: &Output) -> Result<(), Error> {
        let has_terminal = io::stdin().is_terminal() && io::stdout().is_terminal();
        match has_terminal && self.count.is_none() && !output.is_json() {
            true => self.fill_screen(api),
            false => self.print(api, output),
        }
    }
}

impl Top {
    fn print(&self, api: &Client, output: &Output) -> Result<(), Error> {
        for index in 0..self.count.unwrap_or(u64::MAX) {
            if index > 0 {
                thread::sleep(self.interval);
            }
            let reading = self.read(api, 20)?;
            let text = if output.is_json() { reading.to_string() } else { frame(api, &reading) };
            match writeln!(io::stdout(), "{text}") {
                Err(error) if error.kind() == ErrorKind::BrokenPipe => break,
                written => written?,
            }
        }
        Ok(())
    }

    /// Once it has had a reading, it outlasts a console that restarts.
    fn fill_screen(mut self, api: &Client) -> Result<(), Error> {
        let mut reading = self.read(api, screen::size().1)?;
        let screen = Screen::open()?;
        let mut notice = KEYS.to_owned();
        loop {
            screen.draw(&format!("{notice}\n{}", frame(api, &reading)))?;
            let key = screen.next_key(self.interval);
            self.sort = key.and_then(Sort::on_key).unwrap_or(self.sort);
            match self.read(api, screen::size().1) {
                Ok(new) => (reading, notice) = (new, KEYS.to_owned()),
                Err(error) => notice = format!("NOT LIVE: {}", Escaped(&error.to_string())),
            }
        }
    }

    fn read(&self, api: &Client, room: u16) -> Result<Value, client::Error> {
        let limit = self.limit.unwrap_or(room).clamp(1, 1000);
        let usage = api.get(&format!("/usage?sort={}&limit={limit}", self.sort.parameter()))?;
        Ok(json!({ "overview": api.get("/overview")?, "tenants": usage["tenants"] }))
    }
}

impl Sort {
    fn on_key(key: char) -> Option<Self> {
        let starts =
            |sort: &Self| sort.to_possible_value().is_some_and(|it| it.get_name().starts_with(key));
        Self::value_variants().iter().copied().find(starts)
    }

    fn parameter(self) -> &'static str {
        match self {
            Self::Requests => "commands",
            Self::Memory => "memory",
            Self::Hits => "hit_ratio",
            Self::Connections => "connections",
            Self::Items => "items",
            Self::Disk => "disk",
            Self::Name => "name",
        }
    }
}

fn frame(api: &Client, reading: &Value) -> String {
    let overview = &reading["overview"];
    let has_disk = !overview["disk"].is_null();
    let columns = COLUMNS.iter().filter(|(heading, ..)| has_disk || *heading != "DISK");
    let head = ["TENANT"].into_iter().chain(columns.clone().map(|(heading, ..)| *heading));
    let mut rows = vec![Vec::from_iter(head.map(String::from))];
    for tenant in each(&reading["tenants"]) {
        let cells = columns.clone().map(|(_, field, show)| show(&tenant["now"][field]));
        rows.push([text(&tenant["name"])].into_iter().chain(cells).collect());
    }
    let warnings = each(&overview["warnings"]).take(3);
    let warnings = warnings.map(|warning| format!("! {}\n", text(&warning["message"])));
    format!("{}{}\n{}", status::summary(api, overview), String::from_iter(warnings), align(rows))
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let range = Duration::from_secs(1)..=Duration::from_secs(3600);
    parse_duration(text)
        .ok()
        .filter(|time| range.contains(time))
        .ok_or("write a time from 1s to 1h")
}
