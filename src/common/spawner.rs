//! Starts threads, without passing on a priority that a pool has set.
//!
//! A new thread inherits its parent's OS priority, and raising it again takes a privilege. So a
//! worker whose priority has been set has its threads started by a helper that predates the change.

use std::io;

use crate::shim::thread::{Builder, JoinHandle};

/// Starts one thread. If the system refuses, `body` is dropped.
pub(crate) fn spawn(
    builder: Builder,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    #[cfg(feature = "thread-priority")]
    if let Some(helper) = helper::current() {
        return helper.spawn(builder, Box::new(body));
    }
    builder.spawn(body)
}

#[cfg(feature = "thread-priority")]
pub(crate) use helper::before_priority_change;

// OS priorities mean nothing in a model, so this is built on std and not on the shim.
#[cfg(feature = "thread-priority")]
mod helper {
    use std::cell::OnceCell;
    use std::sync::{Arc, Mutex, PoisonError, Weak, mpsc};
    use std::{io, thread};

    use super::{Builder, JoinHandle};
    use crate::Work;

    /// The helper thread, which exits with the last worker that needs it.
    pub(super) struct Helper(mpsc::Sender<Work>);

    thread_local!(static HELPER: OnceCell<Arc<Helper>> = const { OnceCell::new() });

    pub(super) fn current() -> Option<Arc<Helper>> {
        HELPER.try_with(|helper| helper.get().cloned()).ok().flatten()
    }

    /// Sees that the threads which this one starts keep the priority that it has now.
    pub(crate) fn before_priority_change() -> io::Result<()> {
        static SHARED: Mutex<Weak<Helper>> = Mutex::new(Weak::new());
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        let helper = shared.upgrade().map_or_else(Helper::start, Ok)?;
        *shared = Arc::downgrade(&helper);
        HELPER.with(|own| _ = own.set(helper));
        Ok(())
    }

    impl Helper {
        fn start() -> io::Result<Arc<Self>> {
            let (sender, requests) = mpsc::channel::<Work>();
            let builder = thread::Builder::new().name("tercet-spawner".to_owned());
            builder.spawn(move || requests.into_iter().for_each(|request| request()))?;
            Ok(Arc::new(Self(sender)))
        }

        pub(super) fn spawn(&self, builder: Builder, body: Work) -> io::Result<JoinHandle<()>> {
            // A body that is refused must be dropped by its caller, so it is sent only afterwards.
            let ((hand_over, handed), (reply, answer)) = (mpsc::channel::<Work>(), mpsc::channel());
            let start = move || handed.into_iter().for_each(|body| body());
            _ = self.0.send(Box::new(move || _ = reply.send(builder.spawn(start))));
            let thread = answer.recv().map_err(io::Error::other)??;
            _ = hand_over.send(body);
            Ok(thread)
        }
    }
}
