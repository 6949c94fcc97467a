#![doc = include_str!("../../docs/fltk.md")]

mod busy;
mod child;
mod driver;
mod executor;
mod failure;
mod focus;
mod indicator;
mod layout;
mod local;
mod pacing;
mod relay;
mod retire;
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
