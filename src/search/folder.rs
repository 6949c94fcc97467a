//! Lists the files under a folder.

use std::fs::{self, DirEntry};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use super::Source;
use crate::{Error, Progress};

/// A stoppable generator of the files under a folder, at any depth.
///
/// The paths are relative to the root, so that a query cannot match the root's own name. Each
/// folder gives its files by name, and then its folders by name. A link is listed as a file, and
/// never followed. What cannot be read below the root is left out, and logged.
///
/// ```
/// use tercet::{Progress, search::Folder};
///
/// let sources = Folder::new("src").filter(|path| !path.ends_with("raw"));
/// assert!(sources.list(&Progress::default())?.contains(&"lib.rs".into()));
/// # Ok::<(), tercet::Error>(())
/// ```
#[derive(Clone)]
#[must_use = "a folder is not read until it is listed or searched"]
pub struct Folder {
    root: PathBuf,
    filters: Vec<Arc<Filter>>,
}

type Filter = dyn Fn(&Path) -> bool + Send + Sync;

impl Folder {
    /// Everything under `root`, hidden files too.
    pub fn new(root: impl Into<PathBuf>) -> Self {
        Self { root: root.into(), filters: Vec::new() }
    }

    /// Leaves out each file, and each folder with all that is in it, whose relative path `keep`
    /// refuses. Filters add up.
    pub fn filter(mut self, keep: impl Fn(&Path) -> bool + Send + Sync + 'static) -> Self {
        self.filters.push(Arc::new(keep));
        self
    }

    /// Blocks while it lists the files. The steps of `progress` count them, with no total.
    ///
    /// # Errors
    ///
    /// If the root cannot be read, or `progress` is stopped.
    pub fn list(&self, progress: &Progress) -> Result<Vec<PathBuf>, Error> {
        let mut files = Vec::new();
        let mut pending = vec![PathBuf::new()];
        while let Some(folder) = pending.pop() {
            progress.checkpoint()?;
            let entries = match self.read(&folder) {
                Ok(entries) => entries,
                Err(error) if folder.as_os_str().is_empty() => return Err(error.into()),
                Err(error) => {
                    log::debug!("{error}");
                    continue;
                }
            };
            let (first_file, first_folder) = (files.len(), pending.len());
            for entry in entries {
                progress.checkpoint()?;
                match entry.and_then(|entry| classify(&folder, &entry)) {
                    Ok((path, _)) if !self.filters.iter().all(|keep| keep(&path)) => {}
                    Ok((path, true)) => pending.push(path),
                    Ok((path, false)) => files.push(path),
                    Err(error) => log::debug!("skipped an entry of {}: {error}", folder.display()),
                }
            }
            files[first_file..].sort_unstable_by(|a, b| a.as_os_str().cmp(b.as_os_str()));
            pending[first_folder..].sort_unstable_by(|a, b| b.as_os_str().cmp(a.as_os_str()));
            progress.set_steps(files.len() as u64, 0);
        }
        Ok(files)
    }

    fn read(&self, folder: &Path) -> io::Result<fs::ReadDir> {
        let path = self.root.join(folder);
        fs::read_dir(&path).map_err(|error| {
            io::Error::new(error.kind(), format!("cannot list {}: {error}", path.display()))
        })
    }
}

/// The entry's relative path, and whether it is a folder.
fn classify(folder: &Path, entry: &DirEntry) -> io::Result<(PathBuf, bool)> {
    Ok((folder.join(entry.file_name()), entry.file_type()?.is_dir()))
}

impl From<Folder> for Source<PathBuf> {
    fn from(folder: Folder) -> Self {
        Self::generator(move |progress| folder.list(progress))
    }
}

impl fmt::Debug for Folder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Folder").field("root", &self.root).finish_non_exhaustive()
    }
}
