//! Finds the disk tier a local NVMe disk: the one that this appliance formatted, or a blank one.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use larder_link::folder::StateFolder;
use larder_link::units::MIB;

use crate::error::{Doing, Result};
use crate::{host, paths};

/// The models of disks that are NVMe to the machine, but lie across a network.
const REMOTE: &[&str] = &["Amazon Elastic Block Store", "nvme_card-pd", "MSFT NVMe Accelerator"];
const MIN_SIZE: u64 = 256 * MIB;
/// So much is read at each end of a disk, where tables and labels are.
const END: u64 = 16 * MIB;
const SAMPLES: u64 = 1024;
const SAMPLE: u64 = 64 << 10;

/// Gives the size of the file system, if there is a disk for one.
pub fn mount() -> Result<Option<u64>> {
    // The file system's UUID is the machine's id, which tells it from another appliance's.
    let id = host::read("/etc/machine-id")?.trim().to_owned();
    let devices = local_disks(Path::new("/sys/block"));
    let own = devices.iter().find(|device| uuid(device).is_some_and(|uuid| uuid == id));
    let device = match own {
        Some(device) => device,
        None => {
            let Some(device) = devices.iter().find(|device| may_format(device)) else {
                return Ok(None);
            };
            host::say(format_args!("formatting the blank disk {device} for the disk tier"));
            let options = ["-q", "-m0", "-Enodiscard", "-Llarder-tier", "-U", &hyphenated(&id)];
            host::run(&[&["mkfs.ext4"], &options[..], &[device]].concat())?;
            device
        }
    };
    let folder = StateFolder::at(paths::STATE).disk();
    let options = "noatime,nodev,noexec,nosuid";
    host::run(&["mount", "-t", "ext4", "-o", options, device, &folder.to_string_lossy()])?;
    host::give(&folder, "larder-dataplane")?;
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o700)).doing("close the folder")?;
    let space = nix::sys::statvfs::statvfs(&folder).doing("measure the disk")?;
    Ok(Some(space.blocks() as u64 * space.fragment_size()))
}

/// The paths of the local NVMe disks, the largest first.
fn local_disks(sys_block: &Path) -> Vec<String> {
    let disk = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok().filter(|name| name.starts_with("nvme"))?;
        let read = |file| fs::read_to_string(entry.path().join(file)).unwrap_or_default();
        let size = read("size").trim().parse::<u64>().ok()?.saturating_mul(512);
        let is_local = !REMOTE.iter().any(|model| read("device/model").starts_with(model))
            && read("device/transport").trim() != "tcp";
        let is_usable = size >= MIN_SIZE && read("hidden").trim() != "1";
        (is_local && is_usable).then(|| (std::cmp::Reverse(size), format!("/dev/{name}")))
    };
    let entries = fs::read_dir(sys_block).into_iter().flatten().flatten();
    let mut disks = Vec::from_iter(entries.filter_map(disk));
    disks.sort();
    disks.into_iter().map(|(_, path)| path).collect()
}

fn uuid(device: &str) -> Option<String> {
    let uuid = host::run(&["blkid", "--probe", "--match-tag=UUID", "--output=value", device]);
    Some(uuid.ok()?.trim().replace('-', ""))
}

fn hyphenated(id: &str) -> String {
    let hyphen = |index| [8, 12, 16, 20].contains(&index).then_some('-');
    id.chars().enumerate().flat_map(|(at, digit)| hyphen(at).into_iter().chain([digit])).collect()
}

fn may_format(device: &str) -> bool {
    // A device that is in use, such as the one that was booted from, cannot be opened so.
    let disk = File::options().read(true).custom_flags(nix::libc::O_EXCL).open(device);
    let Ok(disk) = disk else { return false };
    let is_blank = is_blank(&disk).unwrap_or(false);
    if !is_blank {
        host::say(format_args!("{device} is not blank, and is left alone"));
    }
    is_blank
}

/// Reading all of a large disk would take many minutes, so its middle is sampled.
fn is_blank(mut disk: &File) -> io::Result<bool> {
    let size = disk.seek(SeekFrom::End(0))?;
    let ends = (0..END).step_by(SAMPLE as usize);
    let ends = ends.flat_map(|offset| [offset, size.saturating_sub(offset + SAMPLE)]);
    let middle = (1..SAMPLES).map(|index| size / SAMPLES * index / SAMPLE * SAMPLE);
    let (zeros, mut sample) = (vec![0; SAMPLE as usize], vec![0; SAMPLE as usize]);
    for offset in ends.chain(middle) {
        disk.read_exact_at(&mut sample, offset)?;
        if sample != zeros {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_byte_at_an_end_or_a_stretch_in_the_middle_keeps_a_disk_from_being_blank() {
        let size = MIN_SIZE + 512;
        let stretch = (size / SAMPLES + SAMPLE) as usize;
        for (offset, length) in [
            (0, 0),
            (510, 1),
            (END - 1, 1),
            (size - END, 1),
            (size - 1, 1),
            (99 * MIB + 7, stretch),
        ] {
            let disk = tempfile::tempfile().unwrap();
            disk.set_len(size).unwrap();
            disk.write_all_at(&vec![1; length], offset).unwrap();
            assert_eq!(is_blank(&disk).unwrap(), length == 0, "{offset}");
        }
    }

    #[test]
    fn only_local_nvme_disks_count_and_the_largest_comes_first() {
        let sys = tempfile::tempdir().unwrap();
        for (name, mebibytes, model) in [
            ("vda", 9000, ""),
            ("nvme0n1", 8000, "Amazon Elastic Block Store   \n"),
            ("nvme1n1", 1000, "Amazon EC2 NVMe Instance Storage\n"),
            ("nvme2n1", 2000, "QEMU NVMe Ctrl\n"),
            ("nvme3n1", 10, "QEMU NVMe Ctrl\n"),
        ] {
            let disk = sys.path().join(name);
            fs::create_dir_all(disk.join("device")).unwrap();
            fs::write(disk.join("size"), format!("{}\n", mebibytes * 2048)).unwrap();
            fs::write(disk.join("device/model"), model).unwrap();
        }
        assert_eq!(local_disks(sys.path()), ["/dev/nvme2n1", "/dev/nvme1n1"]);
    }
}
