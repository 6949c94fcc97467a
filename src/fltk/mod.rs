//! FLTK widgets that draw an async value, and the means to run code on the UI thread.
//!
//! ```no_run
//! use std::time::Duration;
//! use tercet::fltk::AsyncView;
//! use tercet::fltk::fltk::{app::App, prelude::*, window::Window};
//! use tercet::{AsyncValue, NewThread, Progress};
//!
//! let app = App::default();
//! let answer = AsyncValue::new(0);
//!
//! let mut window = Window::default().with_size(400, 300);
//! window.resizable(&*AsyncView::display(&answer));
//! window.end();
//! window.show();
//!
//! answer.run_on(&NewThread::new(), Progress::new("Thinking"), |progress| {
//!     progress.sleep(Duration::from_secs(3))?;
//!     Ok(42)
//! })?;
//! app.run()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | show a value, its error or its progress | [`AsyncView`] |
//! | show any text literally | [`Text`] |
//! | send work to the UI thread from another | [`UiExecutor`] |
//! | run a future that holds widgets | [`spawn_local`] |
//! | update widgets as a value or a progress changes | [`subscribe_local`], [`observe_local`] |
//!
//! FLTK's widgets claim to be `Send`, but only the UI thread may touch them. Nothing here that holds
//! a widget is `Send`, and all that another thread ever does to FLTK is wake its event loop.

mod busy;
mod child;
mod driver;
mod executor;
mod failure;
mod indicator;
mod layout;
mod local;
mod pacing;
mod relay;
mod slot;
mod source;
mod text;
mod view;
mod watch;

pub use child::AsWidget;
pub use executor::UiExecutor;
pub use indicator::Look;
pub use local::{LocalJob, spawn_local};
pub use relay::{observe_local, subscribe_local};
pub use slot::Presenter;
pub use source::Source;
pub use text::Text;
pub use view::AsyncView;
pub use watch::watch_local;

/// The version of the fltk crate that these widgets are built on.
pub use ::fltk;
