//! A download in flight.
//!
//! The request blocks a thread of its own. Nothing can interrupt a name lookup or a TCP connect, so
//! that is the only way for a stop to take effect at once in every phase.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::client::Client;
use super::options::Options;
use super::{DownloadError, Response};
use crate::raw::{Monitor, WaitQueue, cooperate};
use crate::{Fault, NewThread, Progress};

type Fetched = Result<Response, DownloadError>;

/// The future of [`Download::fetch_async`](super::Download::fetch_async).
#[must_use = "dropping the future gives the download up"]
pub struct Fetch(Pin<Box<dyn Future<Output = Fetched> + Send + Sync>>);

impl Fetch {
    pub(super) fn begin(options: &Options, progress: &Progress) -> Self {
        let transfer = Transfer::begin(options, progress);
        let progress = progress.clone();
        Self(Box::pin(async move { progress.unless_stopped(transfer?.end()).await? }))
    }
}

impl Future for Fetch {
    type Output = Fetched;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Fetched> {
        cooperate(context, |context| self.0.as_mut().poll(context))
    }
}

impl fmt::Debug for Fetch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fetch").finish_non_exhaustive()
    }
}

/// The waiting side's hold on the thread. Dropping it lets the thread end.
struct Transfer(Arc<Shared>);

struct Shared {
    client: Client,
    /// Stopped once nobody waits. The caller's progress is not ours to stop.
    wanted: Progress,
    mailbox: Monitor<Mailbox>,
}

struct Mailbox {
    fetched: Option<Fetched>,
    waiter: WaitQueue,
}

impl Transfer {
    fn begin(options: &Options, progress: &Progress) -> Result<Self, DownloadError> {
        let shared = Arc::new(Shared {
            client: Client::new(options)?,
            wanted: Progress::default(),
            mailbox: Monitor::new(Mailbox { fetched: None, waiter: WaitQueue::new() }),
        });
        let (theirs, progress) = (Arc::clone(&shared), progress.clone());
        match NewThread::new().thread_name("tercet-download").spawn(move || theirs.run(&progress)) {
            Ok(_detached) => Ok(Self(shared)),
            Err(_) => Err(Fault::Abandoned.into()),
        }
    }

    async fn end(self) -> Fetched {
        self.0
            .mailbox
            .until(|mailbox| &mut mailbox.waiter, |mailbox, _| mailbox.fetched.take())
            .await
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        self.0.wanted.request_stop();
        self.0.client.dialer.hang_up();
    }
}

impl Shared {
    fn run(&self, progress: &Progress) {
        let checkpoint = || self.wanted.block_on(progress.checkpoint_async())?;
        let fetched = Fault::catch(|| self.client.fetch(progress, &checkpoint))
            .unwrap_or_else(|fault| Err(fault.into()));
        self.mailbox.with(|mailbox, wakers| {
            mailbox.fetched = Some(fetched);
            mailbox.waiter.wake_all(wakers);
        });
    }
}
