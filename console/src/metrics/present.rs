//! The latest samples, and how they differ from the ones before.

use std::collections::HashMap;
use std::mem;

use larder_link::ids::TenantId;
use larder_link::metrics::{
    GatewaySample, Mark, ProcessFigures, Sample, TenantFigures, Timed, WorkerFigures,
};

use super::point::{Point, round};

/// Samples that are further apart have a gap between them. Closer ones share out their counts.
const MAX_SPAN: u64 = 5;

pub struct Present {
    /// The Unix second that the latest round of samples was for.
    pub time: u64,
    pub dataplane: Process<Sample>,
    pub gateway: Process<GatewaySample>,
    pub console: Process<()>,
    pub tenants: HashMap<TenantId, TenantNow>,
    /// The seconds that the tenants' points cover. Zero while they mean nothing.
    pub span: u64,
    /// By worker.
    pub rates: Vec<WorkerRates>,
    /// When the gateway last refused a wrong login.
    pub denied_at: Option<u64>,
    /// When a read or a write of the disk tier last failed.
    pub disk_error_at: Option<u64>,
    /// The last sample that came, and its second.
    mark: Option<Mark>,
    sampled: u64,
}

pub struct Process<S> {
    /// Or why there is none.
    pub sample: Result<S, String>,
    pub figures: ProcessFigures,
    /// The cores that it has kept busy since the sample before.
    pub cpu: f64,
}

#[derive(Default)]
pub struct TenantNow {
    pub totals: Timed<TenantFigures>,
    pub point: Point,
    /// When each last happened.
    pub throttled_at: Option<u64>,
    pub refused_at: Option<u64>,
    pub evicted_at: Option<u64>,
    pub skipped_at: Option<u64>,
    /// Errors of quota that no throttling explains yet: of the sample before, and of this one.
    unexplained: [u64; 2],
    /// When its curve was last looked at, and what more memory would do if that is much.
    pub advised_at: Option<u64>,
    pub advice: Option<String>,
}

#[derive(Clone, Copy, Default)]
pub struct WorkerRates {
    pub totals: WorkerFigures,
    pub commands_per_second: f64,
    pub cpu: f64,
}

impl Present {
    pub fn new(time: u64) -> Self {
        Self {
            time,
            dataplane: Process::default(),
            gateway: Process::default(),
            console: Process::default(),
            tenants: HashMap::new(),
            span: 0,
            rates: Vec::new(),
            denied_at: None,
            disk_error_at: None,
            mark: None,
            sampled: time,
        }
    }

    pub fn mark(&self) -> Option<Mark> {
        self.mark
    }

    /// A tenant that the dataplane has not reported yet is new, and so empty.
    pub fn point(&self, tenant: TenantId) -> Point {
        match self.tenants.get(&tenant) {
            Some(now) if self.span > 0 => now.point,
            _ => Point::idle(self.span),
        }
    }

    pub fn take_gateway(&mut self, time: u64, sample: Result<GatewaySample, String>) {
        if let (Ok(old), Ok(new)) = (&self.gateway.sample, &sample)
            && new.figures.denied > old.figures.denied
        {
            self.denied_at = Some(time);
        }
        self.gateway.update(sample, |sample| sample.process);
    }

    pub fn take_dataplane(&mut self, time: u64, mut sample: Result<Sample, String>) {
        (self.time, self.span) = (time, 0);
        if let Ok(sample) = &mut sample {
            let errors = self.dataplane.sample.as_ref().map(|old| old.server.disk_errors);
            if errors.is_ok_and(|old| sample.server.disk_errors > old) {
                self.disk_error_at = Some(time);
            }
            self.compare(time, sample);
        }
        self.dataplane.update(sample, |sample| sample.process);
    }

    fn compare(&mut self, time: u64, sample: &mut Sample) {
        let elapsed = time.saturating_sub(mem::replace(&mut self.sampled, time));
        let mut span = elapsed;
        if self.mark.replace(sample.mark).is_none_or(|old| old.run != sample.mark.run) {
            // Its counters began at zero, which is a base only if that was since we last looked.
            let uptime = sample.process.uptime_micros.div_ceil(1_000_000);
            span = if uptime <= elapsed + 1 { uptime.min(elapsed) } else { 0 };
            self.tenants.clear();
            self.rates.clear();
        }
        self.span = if span <= MAX_SPAN { span } else { 0 };

        for now in self.tenants.values_mut() {
            now.point.rest(self.span);
        }
        for (id, totals) in mem::take(&mut sample.tenants) {
            self.tenants.entry(id).or_default().update(totals, time, self.span);
        }
        for now in self.tenants.values_mut() {
            let [earlier, latest] = now.unexplained;
            now.unexplained = [latest, 0];
            if earlier > 0 {
                now.refused_at = Some(time);
            }
        }
        self.rates.resize(sample.workers.len(), WorkerRates::default());
        for (rates, Timed { figures: new, .. }) in self.rates.iter_mut().zip(&sample.workers) {
            let old = mem::replace(&mut rates.totals, *new);
            let rate = |new: u64, old| match self.span {
                0 => 0.0,
                span => new.saturating_sub(old) as f64 / span as f64,
            };
            rates.commands_per_second = round(rate(new.commands, old.commands));
            rates.cpu = round(rate(new.cpu_micros, old.cpu_micros) / 1e6).min(1.0);
        }
    }
}

impl<S> Default for Process<S> {
    fn default() -> Self {
        let sample = Err("it has not been asked yet".into());
        Self { sample, figures: ProcessFigures::default(), cpu: 0.0 }
    }
}

impl<S> Process<S> {
    pub fn update(&mut self, sample: Result<S, String>, figures: impl Fn(&S) -> ProcessFigures) {
        if let Ok(new) = sample.as_ref().map(figures) {
            let old = mem::replace(&mut self.figures, new);
            let has_restarted = new.uptime_micros <= old.uptime_micros;
            let old = if has_restarted { ProcessFigures::default() } else { old };
            let elapsed = (new.uptime_micros - old.uptime_micros).max(1);
            self.cpu = round(new.cpu_micros.saturating_sub(old.cpu_micros) as f64 / elapsed as f64);
        }
        self.sample = sample;
    }
}

impl TenantNow {
    fn update(&mut self, totals: Timed<TenantFigures>, time: u64, span: u64) {
        let old = mem::replace(&mut self.totals, totals);
        self.point = Point::between(&old, &totals, span);
        let grown =
            |of: fn(&TenantFigures) -> u64| of(&totals.figures).saturating_sub(of(&old.figures));
        let throttled = grown(|it| it.throttled);
        if span > 0 {
            // A request that is refused for a rate counts as an error at once, and as throttled
            // when its turn ends. A sample may come between the two.
            let earlier = self.unexplained[0];
            let latest =
                grown(|it| it.quota_errors).saturating_sub(throttled.saturating_sub(earlier));
            self.unexplained = [earlier.saturating_sub(throttled), latest];
        }
        let events = [
            (&mut self.throttled_at, throttled),
            (&mut self.evicted_at, grown(|it| it.evictions)),
            (&mut self.skipped_at, grown(|it| it.disk_skipped)),
        ];
        for (at, count) in events {
            if span > 0 && count > 0 {
                *at = Some(time);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use larder_link::control::Status;

    use super::*;
    use crate::metrics::warnings;

    const SHOP: TenantId = TenantId(1);

    fn sample(time: u64, run: u64, uptime: u64, figures: TenantFigures) -> Sample {
        Sample {
            mark: Mark { run, sequence: time },
            status: Status { revision: Default::default(), not_ready: None },
            process: ProcessFigures { uptime_micros: uptime * 1_000_000, ..Default::default() },
            server: Default::default(),
            disk_problem: None,
            snapshot_problem: None,
            workers: Vec::new(),
            tenants: vec![(SHOP, Timed { figures, ..Timed::default() })],
        }
    }

    /// Gives the commands a second that a sample leads to.
    fn feed(present: &mut Present, time: u64, run: u64, uptime: u64, sum: u64) -> Option<f64> {
        let figures = TenantFigures { commands: sum, ..TenantFigures::default() };
        present.take_dataplane(time, Ok(sample(time, run, uptime, figures)));
        present.point(SHOP).reading().map(|reading| reading.commands_per_second)
    }

    #[test]
    fn counters_become_rates_across_late_samples_restarts_and_gaps() {
        let present = &mut Present::new(100);
        assert_eq!(feed(present, 101, 1, 900, 5000), None, "it counted before we looked");
        assert_eq!(feed(present, 102, 1, 901, 5010), Some(10.0));
        assert_eq!(feed(present, 105, 1, 904, 5070), Some(20.0));
        assert_eq!(feed(present, 200, 1, 999, 9000), None, "too long to share out");
        assert_eq!(feed(present, 150, 1, 1000, 9001), None, "the clock was set back");

        present.take_dataplane(151, Err("gone".into()));
        assert_eq!(present.point(SHOP).reading(), None);
        assert_eq!(feed(present, 170, 2, 1, 9500), Some(9500.0), "a new run begins at zero");
        assert_eq!(feed(present, 171, 2, 2, 9500), Some(0.0));
    }

    #[test]
    fn a_refusal_for_a_rate_is_no_other_kind_though_a_sample_parts_its_two_counts() {
        let mut present = Present::new(0);
        for (time, (quota_errors, throttled)) in
            (1..).zip([(5, 0), (20, 12), (20, 20), (21, 20), (21, 20)])
        {
            let figures = TenantFigures { quota_errors, throttled, ..TenantFigures::default() };
            present.take_dataplane(time, Ok(sample(time, 1, time, figures)));
            assert_eq!(present.tenants[&SHOP].refused_at, (time == 5).then_some(5));
        }
    }

    #[test]
    fn trouble_with_the_disk_or_a_snapshot_is_a_warning_while_it_lasts() {
        let mut present = Present::new(0);
        let mut messages = |time, disk_errors, problem: Option<&str>| {
            let mut sample = sample(time, 1, time, TenantFigures::default());
            sample.server.disk_errors = disk_errors;
            sample.disk_problem = problem.map(|cause| format!("disk: {cause}"));
            sample.snapshot_problem = problem.map(|cause| format!("snapshot: {cause}"));
            present.take_dataplane(time, Ok(sample));
            let found = warnings::of_server(&present, &[], &Default::default(), None);
            Vec::from_iter(found.into_iter().map(|it| (it.kind, it.message.contains("no space"))))
        };
        assert_eq!(messages(1, 0, None), []);
        assert_eq!(messages(2, 1, None), [("disk_errors", false)]);
        assert_eq!(messages(3, 2, Some("no space")), [("disk", true), ("snapshot", true)]);
        assert_eq!(messages(63, 2, None), []);
    }
}
