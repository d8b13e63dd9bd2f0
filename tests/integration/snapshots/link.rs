//! The dataplane's answers to the console.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use larder_link::channel::{Peers, Received, blocking};
use larder_link::folder::StateFolder;
use larder_link::snapshots::{FailureKind, Job, Reply, Request, Snapshot, Task};

use super::{contents, files_of, folder_of, id_of, ok, populate, refused};
use crate::http::Browser;
use crate::support::{Larder, wait_for, wait_until};

fn ask(larder: &Larder, request: &Request, stream: Option<UnixStream>) -> Received<Reply> {
    let socket = StateFolder::at(&larder.dir).dataplane_snapshots().connect().unwrap();
    let (mut sender, mut receiver) = blocking::open(socket, &Peers::default()).unwrap();
    sender.send_with(request, stream.as_ref().map(AsFd::as_fd)).unwrap();
    receiver.receive_with_descriptor().unwrap()
}

fn named(larder: &Larder, tenant: &str, name: &str) -> Snapshot {
    Snapshot { tenant: id_of(larder, tenant), name: name.parse().unwrap() }
}

#[track_caller]
fn job(larder: &Larder, request: &Request, stream: Option<UnixStream>) -> Job {
    match ask(larder, request, stream).message {
        Reply::Job(job) => job,
        other => panic!("{other:?}"),
    }
}

fn ended(larder: &Larder, started: &Job) -> Job {
    let poll = || Some(job(larder, &Request::Job(started.id), None));
    wait_for("the job's end", || poll().filter(|job| job.outcome.is_some()))
}

fn run(larder: &Larder, snapshot: &Snapshot, task: Task) -> Job {
    ended(larder, &job(larder, &Request::Start(snapshot.clone(), task), None))
}

fn begin_upload(larder: &Larder, snapshot: &Snapshot) -> (Job, UnixStream) {
    let (ours, theirs) = UnixStream::pair().unwrap();
    (job(larder, &Request::Start(snapshot.clone(), Task::Upload), Some(theirs)), ours)
}

fn upload(larder: &Larder, snapshot: &Snapshot, bytes: &[u8]) -> Result<(), FailureKind> {
    let (job, mut stream) = begin_upload(larder, snapshot);
    stream.write_all(bytes).unwrap();
    drop(stream);
    ended(larder, &job).outcome.unwrap().map_err(|failure| failure.kind)
}

#[test]
fn a_snapshot_travels_from_one_tenant_to_another() {
    let larder = Larder::start();
    let [mut shop, mut copy] = ["shop", "copy"].map(|name| larder.login(&larder.tenant(name)));
    populate(&mut shop);
    let all = contents(&mut shop);
    let (taken, sent) = (named(&larder, "shop", "taken"), named(&larder, "copy", "sent"));
    let take = run(&larder, &taken, Task::Take { fast: true });
    assert_eq!((take.outcome, take.progress.items), (Some(Ok(())), all.len() as u64));

    let download = ask(&larder, &Request::Download(taken.clone()), None);
    let mut bytes = Vec::new();
    File::from(download.descriptor.unwrap()).read_to_end(&mut bytes).unwrap();
    assert_eq!(upload(&larder, &sent, &bytes), Ok(()));
    for bad in [&bytes[..bytes.len() - 1], &[&bytes[..], b"x"].concat(), b"text"] {
        assert_eq!(upload(&larder, &sent, bad), Err(FailureKind::Invalid));
    }
    let listed = ask(&larder, &Request::List(sent.tenant), None).message;
    let Reply::List(list) = listed else { panic!("{listed:?}") };
    let rows = Vec::from_iter(list.iter().map(|it| (it.name.as_str(), it.bytes, it.items)));
    assert_eq!(rows, [("sent", bytes.len() as u64, Some(all.len() as u64))]);

    for snapshot in [&sent, &taken] {
        ok(&mut copy, "SET extra v");
        let task = Task::Restore { into: sent.tenant, flush: true, fast: false };
        let restore = run(&larder, snapshot, task);
        assert_eq!((restore.outcome, restore.progress.done), (Some(Ok(())), bytes.len() as u64));
        assert_eq!(contents(&mut copy), all);
    }

    assert_eq!(run(&larder, &sent, Task::Verify).outcome, Some(Ok(())));
    bytes[1000] ^= 1;
    fs::write(folder_of(&larder, "copy").join("sent.snap"), bytes).unwrap();
    let verify = run(&larder, &sent, Task::Verify);
    assert_eq!(verify.outcome.unwrap().unwrap_err().kind, FailureKind::Invalid);
    assert_eq!(verify.progress.damaged, 1);

    let delete = || ask(&larder, &Request::Delete(sent.clone()), None).message;
    assert!(matches!(delete(), Reply::Deleted));
    assert!(matches!(delete(), Reply::Failed(failure) if failure.kind == FailureKind::NotFound));
    assert_eq!(files_of(&larder, "copy"), [""; 0]);
}

#[test]
fn a_silent_upload_holds_up_neither_others_nor_its_tenants_deletion() {
    let larder = Larder::start();
    let token = larder.tenant("shop");
    let (job, _stream) = begin_upload(&larder, &named(&larder, "shop", "slow"));
    refused(&mut larder.login(&token), "SAVE", "already in progress");
    assert_eq!(Browser::new(&larder, &token).call("POST", "/@save", "").status, 409);
    ok(&mut larder.login(&larder.tenant("other")), "SAVE");

    larder.api().delete("/api/v1/tenants/shop").success();
    assert_eq!(ended(&larder, &job).outcome.unwrap().unwrap_err().kind, FailureKind::Unavailable);
    let root = larder.dir.join("snapshots");
    wait_until("its files to go", || fs::read_dir(&root).unwrap().count() == 1);
}
