//! Where on an axis a value lies, and which values have labels.

const MOST_STEPS: f64 = 8.0;

/// It reaches from its first tick to its last.
pub struct Axis {
    pub(crate) title: String,
    /// Values and their labels, in rising order.
    pub(crate) ticks: Vec<(f64, String)>,
    scale: fn(f64) -> f64,
}

impl Axis {
    /// A linear axis that reaches `highest` in round steps.
    pub fn from_zero(title: &str, highest: f64) -> Self {
        let mut round = (-4..15).flat_map(|power| [1.0, 2.0, 5.0].map(|it| it * 10f64.powi(power)));
        let step = round.find(|step| highest <= step * MOST_STEPS).unwrap_or(highest);
        let (unit, suffix) = match step {
            1e6.. => (1e6, "M"),
            1e3.. => (1e3, "k"),
            _ => (1.0, ""),
        };
        let decimals = (-step.log10() - 1e-9).ceil() as usize;
        let ticks = (0..=((highest / step).ceil() as u32).max(1)).map(|steps| {
            let (value, suffix) = (f64::from(steps) * step, if steps == 0 { "" } else { suffix });
            (value, format!("{:.decimals$}{suffix}", value / unit))
        });
        Self { title: title.into(), ticks: ticks.collect(), scale: |value| value }
    }

    /// `ticks` are positive and rising.
    pub fn logarithmic(title: &str, ticks: impl IntoIterator<Item = (f64, String)>) -> Self {
        let title = format!("{title} (logarithmic)");
        Self { title, ticks: ticks.into_iter().collect(), scale: f64::log2 }
    }

    /// From 0 at the first tick to 1 at the last.
    pub(crate) fn share(&self, value: f64) -> f64 {
        let [(least, _), .., (most, _)] = self.ticks[..] else { return 0.5 };
        let [least, most, value] = [least, most, value].map(self.scale);
        (value - least) / (most - least)
    }
}
