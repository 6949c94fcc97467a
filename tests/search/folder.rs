//! Listing a real folder.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;
use tercet::search::Folder;
use tercet::{Fault, Progress};

const FILES: [&str; 6] = [".hidden", "z.txt", "a/one", "a/two", "a/deep/three", "b/four"];

fn folder() -> TempDir {
    let root = tempfile::tempdir().unwrap();
    for file in FILES.iter().rev().map(|file| root.path().join(file)) {
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, "").unwrap();
    }
    fs::create_dir(root.path().join("empty")).unwrap();
    root
}

#[test]
fn files_are_relative_ordered_and_counted() {
    let (root, progress) = (folder(), Progress::default());
    assert_eq!(Folder::new(root.path()).list(&progress).unwrap(), FILES.map(PathBuf::from));
    assert_eq!(progress.steps(), (6, 0));
}

#[test]
fn filters_add_up_and_prune_folders() {
    let root = folder();
    let folder = Folder::new(root.path())
        .filter(|path| !path.ends_with("a"))
        .filter(|path| path.extension().is_none());
    assert_eq!(
        folder.list(&Progress::default()).unwrap(),
        [".hidden", "b/four"].map(PathBuf::from)
    );
}

#[test]
fn a_bad_root_is_an_error_that_names_it() {
    let root = folder();
    for name in ["missing", "z.txt"] {
        let error = Folder::new(root.path().join(name)).list(&Progress::default()).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
    }
}

#[test]
fn a_folder_that_vanishes_is_left_out() {
    let root = folder();
    let doomed = root.path().join("b");
    let folder = Folder::new(root.path())
        .filter(move |path| !path.ends_with("three") || fs::remove_dir_all(&doomed).is_ok());
    assert_eq!(folder.list(&Progress::default()).unwrap(), FILES.map(PathBuf::from)[..5]);
}

#[test]
fn a_stop_takes_effect_at_the_next_entry() {
    let (root, progress) = (folder(), Progress::default());
    let stopper = progress.clone();
    let folder = Folder::new(root.path()).filter(move |_| {
        assert!(!stopper.is_stop_requested());
        stopper.request_stop();
        true
    });
    assert_eq!(folder.list(&progress).unwrap_err().fault(), Some(&Fault::Stopped));
}

#[cfg(unix)]
#[test]
fn a_link_is_not_followed() {
    let root = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(root.path(), root.path().join("loop")).unwrap();
    let files = Folder::new(root.path()).list(&Progress::default()).unwrap();
    assert_eq!(files, [PathBuf::from("loop")]);
}
