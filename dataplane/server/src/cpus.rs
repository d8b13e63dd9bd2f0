//! Chooses a CPU for each worker.

use std::fs;

use larder_link::settings::{Settings, cpu_list};

/// Where the workers and the cache's memory go.
#[derive(Debug, PartialEq, Eq)]
pub struct Placement {
    /// One for each worker.
    pub cpus: Vec<usize>,
    pub numa_node: Option<u32>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CpuError {
    #[error(
        "dataplane.cpus names CPU {cpu}, which this process may not use; choose among {allowed:?}"
    )]
    NotAllowed { cpu: usize, allowed: Vec<usize> },
    #[error("cannot learn which CPUs this process may use")]
    Unknown,
}

pub fn assign(settings: &Settings) -> Result<Placement, CpuError> {
    let cores = core_affinity::get_core_ids().filter(|cores| !cores.is_empty());
    let allowed = cores.ok_or(CpuError::Unknown)?.into_iter();
    place(settings, allowed.map(|core| core.id).collect(), cpus_of_node)
}

/// Unasked, it takes the highest CPUs, and leaves the lowest to interrupts and the other
/// processes. With more workers than CPUs, they share.
fn place(
    settings: &Settings,
    allowed: Vec<usize>,
    cpus_of_node: impl Fn(u32) -> Option<Vec<usize>>,
) -> Result<Placement, CpuError> {
    let wanted = settings.dataplane.cpus.as_deref();
    if let Some(&cpu) = wanted.unwrap_or_default().iter().find(|cpu| !allowed.contains(cpu)) {
        return Err(CpuError::NotAllowed { cpu, allowed });
    }
    let node = settings.dataplane.numa_node.and_then(|node| {
        let mut cpus = cpus_of_node(node).unwrap_or_default();
        cpus.retain(|cpu| allowed.contains(cpu));
        if cpus.is_empty() {
            tracing::warn!(
                "dataplane.numa_node is {node}, but this process may use no CPU of such a node, \
                 so using any node; lscpu lists the nodes"
            );
            return None;
        }
        Some((node, cpus))
    });
    let (numa_node, near) = node.map_or((None, allowed), |(node, cpus)| (Some(node), cpus));

    let mut workers = settings.dataplane.workers;
    if wanted.is_none() && settings.is_auto("dataplane.workers") {
        workers = workers.min(near.len());
    }
    let cpus = wanted.unwrap_or(&near[near.len().saturating_sub(workers)..]);
    Ok(Placement { cpus: cpus.iter().copied().cycle().take(workers).collect(), numa_node })
}

fn cpus_of_node(node: u32) -> Option<Vec<usize>> {
    let list = fs::read_to_string(format!("/sys/devices/system/node/node{node}/cpulist"));
    cpu_list(&list.ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a machine of two nodes, whose CPU 3 is not allowed.
    fn placed(pairs: &[&str]) -> Result<(Vec<usize>, Option<u32>), CpuError> {
        let pairs: Vec<_> = pairs.iter().map(|pair| format!("dataplane.{pair}")).collect();
        let mut settings = Settings::from_overrides(&pairs).unwrap();
        if settings.is_auto("dataplane.workers") && settings.dataplane.cpus.is_none() {
            settings.dataplane.workers = 4;
        }
        let nodes = [vec![0, 1, 2], vec![3, 4, 5]];
        let placement =
            place(&settings, vec![0, 1, 2, 4, 5], |node| nodes.get(node as usize).cloned())?;
        Ok((placement.cpus, placement.numa_node))
    }

    #[test]
    fn the_lowest_cpus_are_left_free_and_spare_workers_share() {
        assert_eq!(placed(&[]), Ok((vec![1, 2, 4, 5], None)));
        assert_eq!(placed(&["workers=6"]), Ok((vec![0, 1, 2, 4, 5, 0], None)));
        assert_eq!(placed(&["workers=2", "cpus=0"]), Ok((vec![0, 0], None)));
    }

    #[test]
    fn workers_stay_on_their_node_unless_cpus_are_named() {
        assert_eq!(placed(&["numa_node=1"]), Ok((vec![4, 5], Some(1))));
        assert_eq!(placed(&["numa_node=1", "workers=3"]), Ok((vec![4, 5, 4], Some(1))));
        assert_eq!(placed(&["numa_node=1", "cpus=0-2"]), Ok((vec![0, 1, 2], Some(1))));
        assert_eq!(placed(&["numa_node=2"]), placed(&[]));
    }

    #[test]
    fn a_cpu_outside_the_allowed_set_is_named() {
        let error = placed(&["cpus=1,3"]).unwrap_err();
        assert!(error.to_string().contains("CPU 3"), "{error}");
    }
}
