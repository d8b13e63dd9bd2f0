//! The file of an update: a tar of `manifest.json`, its Ed25519 signature `manifest.sig`, and then
//! the files whose sizes and hashes the manifest gives. Nothing is written before the signature holds.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use aws_lc_rs::digest::{Context, SHA256};
use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use serde::Deserialize;

use crate::error::{Doing, Error, Result};

const FORMAT: u32 = 1;
const MAX_MANIFEST: u64 = 64 << 10;
const CHUNK: usize = 256 << 10;
/// What comes before the 32 bytes of an Ed25519 key in its SubjectPublicKeyInfo.
const KEY_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

#[derive(Deserialize)]
struct Manifest {
    format: u32,
    version: String,
    files: BTreeMap<String, Promise>,
}

#[derive(Deserialize)]
struct Promise {
    size: u64,
    sha256: String,
}

/// Puts the files into `folder` and gives their version, if one of `keys` (PEM) signed them and
/// they are newer than `running`.
pub fn unpack(file: impl Read, keys: &str, running: &str, folder: &Path) -> Result<String> {
    let mut archive = tar::Archive::new(file);
    // Raw, since the long names of tar's extensions would be read into memory without a bound.
    let mut entries = archive.entries().map_err(damaged)?.raw(true);
    let mut small = |name: &str| {
        let entry = entries.next()?.ok().filter(|entry| *entry.path_bytes() == *name.as_bytes())?;
        let mut bytes = Vec::new();
        entry.take(MAX_MANIFEST).read_to_end(&mut bytes).ok().map(|_| bytes)
    };
    let manifest = small("manifest.json")
        .ok_or_else(|| Error::unfit("this is not an update; their names end in .update"))?;
    let signature =
        small("manifest.sig").ok_or_else(|| Error::unfit("the update is not signed"))?;
    verify(&manifest, &signature, keys)?;

    let Manifest { format, version, mut files } =
        serde_json::from_slice(&manifest).map_err(damaged)?;
    if format != FORMAT {
        return Err(Error::unfit("the update has a newer format; install an earlier one first"));
    }
    if numbers(&version)? <= numbers(running)? {
        return Err(Error::Unfit(format!("version {version} is not newer than {running}")));
    }
    for entry in entries {
        let entry = entry.map_err(damaged)?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let promise = files.remove(&name).filter(|_| !name.contains('/'));
        let promise = promise.ok_or_else(|| damaged("it has a file that is not signed"))?;
        if entry.size() != promise.size || copy(entry, &folder.join(&name))? != promise.sha256 {
            return Err(damaged(format_args!("{name} is not what was signed")));
        }
    }
    match files.keys().next() {
        Some(name) => Err(damaged(format_args!("{name} is missing"))),
        None => Ok(version),
    }
}

fn verify(manifest: &[u8], signature: &[u8], keys: &str) -> Result<()> {
    let blocks = pem::parse_many(keys).doing("read the keys for updates")?;
    let mut keys = blocks.iter().filter_map(|block| block.contents().strip_prefix(KEY_PREFIX));
    match keys.any(|key| UnparsedPublicKey::new(&ED25519, key).verify(manifest, signature).is_ok())
    {
        true => Ok(()),
        false => Err(Error::unfit("the update is not signed by a key that this appliance trusts")),
    }
}

/// Numbers and dots, which the boot loader puts in the same order.
fn numbers(version: &str) -> Result<Vec<u64>> {
    let numbers = version.split('.').map(|number| number.parse().ok()).collect::<Option<_>>();
    numbers.ok_or_else(|| Error::Unfit(format!("{version:?} is not a version")))
}

/// Gives the hash of what it copied.
fn copy(mut from: impl Read, to: &Path) -> Result<String> {
    let doing = "keep the update on the data partition";
    let (mut file, mut hash) = (File::create_new(to).doing(doing)?, Context::new(&SHA256));
    let mut chunk = vec![0; CHUNK];
    loop {
        let count = from.read(&mut chunk).map_err(damaged)?;
        if count == 0 {
            return Ok(hex(hash.finish().as_ref()));
        }
        hash.update(&chunk[..count]);
        file.write_all(&chunk[..count]).doing(doing)?;
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Unfit(format!("the update is damaged or cut short: {cause}"))
}

#[cfg(test)]
mod tests {
    use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};

    use super::*;

    const FORMAT_1: &[u8] = br#"{"format":1,"version":"1.10","files":{"root":{"size":3,
        "sha256":"ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"}}}"#;

    fn tar(files: &[(&str, &[u8])]) -> Vec<u8> {
        let mut tar = tar::Builder::new(Vec::new());
        for (name, bytes) in files {
            let mut header = tar::Header::new_ustar();
            header.set_size(bytes.len() as u64);
            tar.append_data(&mut header, name, *bytes).unwrap();
        }
        tar.into_inner().unwrap()
    }

    /// Two keys, and the PEM that trusts them both.
    fn keys() -> ([Ed25519KeyPair; 2], String) {
        let keys = [(); 2].map(|()| Ed25519KeyPair::generate().unwrap());
        let block = |key: &Ed25519KeyPair| {
            pem::Pem::new("PUBLIC KEY", [KEY_PREFIX, key.public_key().as_ref()].concat())
        };
        let trusted = pem::encode_many(&keys.each_ref().map(block));
        (keys, trusted)
    }

    fn signed(key: &Ed25519KeyPair, files: &[(&str, &[u8])]) -> Vec<u8> {
        let signature = key.sign(FORMAT_1);
        tar(&[&[("manifest.json", FORMAT_1), ("manifest.sig", signature.as_ref())], files].concat())
    }

    #[test]
    fn format_1_is_unpacked_with_any_trusted_key() {
        let (keys, trusted) = keys();
        for key in &keys {
            let (folder, file) = (tempfile::tempdir().unwrap(), signed(key, &[("root", b"abc")]));
            assert_eq!(unpack(&file[..], &trusted, "1.9.5", folder.path()).unwrap(), "1.10");
            assert_eq!(std::fs::read(folder.path().join("root")).unwrap(), b"abc");
        }
    }

    #[test]
    fn what_is_unsigned_changed_cut_or_old_is_refused() {
        let ([key, _], trusted) = keys();
        let (root, stranger) = (("root", &b"abc"[..]), Ed25519KeyPair::generate().unwrap());
        let good = signed(&key, &[root]);
        for (file, running, words, is_written) in [
            (Vec::new(), "1", "not an update", false),
            (vec![7; 4096], "1", "not an update", false),
            (tar(&[("manifest.json", FORMAT_1), root]), "1", "is not signed", false),
            (signed(&stranger, &[root]), "1", "not signed by a key", false),
            (good.clone(), "1.10", "not newer", false),
            (good.clone(), "2", "not newer", false),
            (signed(&key, &[]), "1", "root is missing", false),
            (signed(&key, &[("other", b"abc")]), "1", "a file that is not signed", false),
            (signed(&key, &[("root", b"abcd")]), "1", "not what was signed", false),
            (signed(&key, &[("root", b"abd")]), "1", "not what was signed", true),
            (signed(&key, &[root, root]), "1", "a file that is not signed", true),
            (good[..5 * 512 + 2].to_vec(), "1", "not what was signed", true),
        ] {
            let folder = tempfile::tempdir().unwrap();
            let error = unpack(&file[..], &trusted, running, folder.path()).unwrap_err();
            assert!(matches!(&error, Error::Unfit(it) if it.contains(words)), "{words}: {error}");
            assert_eq!(folder.path().read_dir().unwrap().count(), usize::from(is_written));
        }
    }
}
