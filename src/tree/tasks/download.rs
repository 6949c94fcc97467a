//! A task that downloads a URL.

use std::pin::Pin;
use std::task::{Context, Poll};

use crate::http::{Download, Fetch, Response};
use crate::tree::step::launched;
use crate::tree::{Plan, Scope, Step, Task};
use crate::{Error, Progress};

/// A task that fetches the [`Download`] that `make` returns. Its output is the [`Response`], and
/// its error holds a [`DownloadError`](crate::http::DownloadError).
///
/// It reads on a thread of its own, so a group's limit is the number of connections. A cancel
/// closes the connection, and does not wait for that thread.
///
/// ```no_run
/// use tercet::http::Download;
/// use tercet::tree::{Group, Storage, Tree, download};
///
/// let urls = Storage::<Vec<&str>>::new();
/// let page = download(move |scope| Download::new(*scope.element(urls)))
///     .on_output(|_, response| println!("{} bytes", response.bytes().len()));
/// let pages = ["https://example.com/a", "https://example.com/b", "https://example.com/c"];
/// Tree::new(Group::new().for_each(urls, pages).limit(2).child(page)).run()?;
/// # Ok::<(), tercet::Error>(())
/// ```
pub fn download<F>(make: F) -> Step<impl Plan<Task = Transfer>>
where
    F: Fn(&Scope<'_>) -> Download + 'static,
{
    launched(
        |_| Transfer { progress: Progress::new("Downloading"), fetch: None },
        move |scope, task| task.fetch = Some(make(scope).fetch_async(&task.progress)),
    )
}

/// The task of [`download`].
#[derive(Debug)]
pub struct Transfer {
    progress: Progress,
    fetch: Option<Fetch>,
}

impl Transfer {
    /// The progress that counts the bytes. A setup handler can [observe](Progress::observe) it.
    pub fn progress(&self) -> &Progress {
        &self.progress
    }
}

impl Task for Transfer {
    type Output = Response;

    fn poll(&mut self, context: &mut Context<'_>) -> Poll<Result<Response, Error>> {
        let fetch = self.fetch.as_mut().expect("only its tree polls a task");
        Pin::new(fetch).poll(context).map_err(Error::from)
    }

    fn cancel(&mut self) {
        self.fetch = None;
        self.progress.request_stop();
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.progress.finish();
    }
}
