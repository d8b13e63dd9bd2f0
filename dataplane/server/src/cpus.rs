//! Chooses a CPU for each worker.

use larder_link::settings::Dataplane;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CpuError {
    #[error(
        "dataplane.cpus names CPU {cpu}, which this process may not use; choose among {allowed:?}"
    )]
    NotAllowed { cpu: usize, allowed: Vec<usize> },
    #[error("cannot learn which CPUs this process may use")]
    Unknown,
}

pub fn assign(settings: &Dataplane) -> Result<Vec<usize>, CpuError> {
    let cores = core_affinity::get_core_ids().filter(|cores| !cores.is_empty());
    let allowed = cores.ok_or(CpuError::Unknown)?.into_iter();
    let allowed = allowed.map(|core| core.id).collect();
    choose(settings.workers, settings.cpus.as_deref(), allowed)
}

/// Unasked, it takes the highest CPUs, and leaves the lowest to interrupts and the other
/// processes. With more workers than CPUs, they share.
fn choose(
    workers: usize,
    wanted: Option<&[usize]>,
    allowed: Vec<usize>,
) -> Result<Vec<usize>, CpuError> {
    let cpus = wanted.unwrap_or(&allowed[allowed.len().saturating_sub(workers)..]);
    match cpus.iter().find(|cpu| !allowed.contains(cpu)) {
        Some(&cpu) => Err(CpuError::NotAllowed { cpu, allowed }),
        None => Ok(cpus.iter().copied().cycle().take(workers).collect()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_cpus_are_left_free_and_spare_workers_share() {
        assert_eq!(choose(2, None, vec![0, 2, 5]), Ok(vec![2, 5]));
        assert_eq!(choose(3, None, vec![0, 1]), Ok(vec![0, 1, 0]));
        assert_eq!(choose(2, Some(&[0]), vec![0, 1]), Ok(vec![0, 0]));
    }

    #[test]
    fn a_cpu_outside_the_allowed_set_is_named() {
        let error = choose(1, Some(&[1, 7]), vec![0, 1]).unwrap_err();
        assert!(error.to_string().contains("CPU 7"), "{error}");
    }
}
