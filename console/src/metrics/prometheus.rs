//! Writes fresh samples in Prometheus's text format. No label needs escaping: a tenant's name has
//! only letters, digits and `-_.`.

use std::collections::HashMap;
use std::fmt::{self, Write};

use larder_link::metrics::{Figures, GatewaySample, Kind, Latency, ProcessFigures, Sample, Timed};

use super::{Metrics, Sight};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

impl Metrics {
    /// A process that is down has no sample.
    pub fn exposition(
        &self,
        sight: &Sight,
        dataplane: Option<&Sample>,
        gateway: Option<&GatewaySample>,
    ) -> Result<String, fmt::Error> {
        let mut page = Page(String::new());
        page.head("larder_up", "gauge", "1 if the process answers and is ready.")?;
        let states = [
            ("console", true),
            ("dataplane", dataplane.is_some_and(|it| it.status.not_ready.is_none())),
            ("gateway", gateway.is_some_and(|it| it.status.not_ready.is_none())),
        ];
        for (process, is_up) in states {
            page.line("larder_up", [&label("process", process), ""], u8::from(is_up))?;
        }
        if sight.is_all() {
            self.write_server(&mut page, dataplane, gateway)?;
        }
        let by_id: HashMap<_, _> =
            dataplane.iter().flat_map(|it| &it.tenants).map(|(id, timed)| (*id, timed)).collect();
        let desired = self.desired();
        let seen = desired.tenants().filter(|tenant| sight.sees(&tenant.name));
        let tenants = seen.filter_map(|it| Some((label("tenant", &it.name), *by_id.get(&it.id)?)));
        page.timed("larder_command_duration_seconds", &tenants.collect::<Vec<_>>())?;
        Ok(page.0)
    }

    fn write_server(
        &self,
        page: &mut Page,
        dataplane: Option<&Sample>,
        gateway: Option<&GatewaySample>,
    ) -> fmt::Result {
        page.head("larder_build_info", "gauge", "Always 1. The label has the version.")?;
        page.line("larder_build_info", [&label("version", env!("CARGO_PKG_VERSION")), ""], 1)?;
        if let Some(end) = self.certificate.lock().expires {
            let name = "larder_certificate_expiry_timestamp_seconds";
            page.head(name, "gauge", "When tls.certificate ends.")?;
            page.line(name, ["", ""], end)?;
        }
        let console = ProcessFigures::measure(self.started);
        let processes = [
            ("console", Some(&console)),
            ("dataplane", dataplane.map(|it| &it.process)),
            ("gateway", gateway.map(|it| &it.process)),
        ];
        let running =
            processes.iter().filter_map(|&(name, it)| Some((label("process", name), it?)));
        page.figures(&running.collect::<Vec<_>>())?;
        if let Some(gateway) = gateway {
            page.figures(&[("", &gateway.figures)])?;
        }
        if let Some(sample) = dataplane {
            page.figures(&[("", &sample.server)])?;
            let workers = sample.workers.iter().enumerate();
            let workers = workers.map(|(index, timed)| (label("worker", index), timed));
            page.timed("larder_worker_command_duration_seconds", &workers.collect::<Vec<_>>())?;
        }
        Ok(())
    }
}

fn label(name: &str, value: impl fmt::Display) -> String {
    format!("{name}=\"{value}\"")
}

fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}

struct Page(String);

impl Page {
    fn figures<F: Figures>(&mut self, sets: &[(impl AsRef<str>, &F)]) -> fmt::Result {
        let mut family = "";
        for (index, series) in F::SERIES.iter().enumerate() {
            if std::mem::replace(&mut family, series.name) != series.name {
                let kind = if series.kind == Kind::Counter { "counter" } else { "gauge" };
                self.head(series.name, kind, series.help)?;
            }
            for (label, figures) in sets {
                let (labels, value) = ([label.as_ref(), series.label], figures.value(index));
                match series.is_micros {
                    true => self.line(series.name, labels, seconds(value))?,
                    false => self.line(series.name, labels, value)?,
                }
            }
        }
        Ok(())
    }

    /// The figures, and then their latency as the histogram `name`.
    fn timed<F: Figures>(&mut self, name: &str, sets: &[(String, &Timed<F>)]) -> fmt::Result {
        self.figures(&Vec::from_iter(sets.iter().map(|(label, it)| (label, &it.figures))))?;
        self.head(name, "histogram", "From a command's arrival until its reply is ready.")?;
        let bounds = Latency::BOUNDS.iter().map(|&micros| label("le", seconds(micros)));
        let bounds: Vec<_> = bounds.chain([label("le", "+Inf")]).collect();
        let [bucket, sum, count] = ["bucket", "sum", "count"].map(|end| format!("{name}_{end}"));
        for (label, Timed { latency, .. }) in sets {
            let mut commands = 0;
            for (bound, within) in bounds.iter().zip(latency.buckets) {
                commands += within;
                self.line(&bucket, [label, bound], commands)?;
            }
            self.line(&sum, [label, ""], seconds(latency.micros))?;
            self.line(&count, [label, ""], commands)?;
        }
        Ok(())
    }

    fn head(&mut self, name: &str, kind: &str, help: &str) -> fmt::Result {
        writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} {kind}")
    }

    fn line(&mut self, name: &str, labels: [&str; 2], value: impl fmt::Display) -> fmt::Result {
        match labels {
            ["", ""] => writeln!(self.0, "{name} {value}"),
            [only, ""] | ["", only] => writeln!(self.0, "{name}{{{only}}} {value}"),
            [first, second] => writeln!(self.0, "{name}{{{first},{second}}} {value}"),
        }
    }
}
