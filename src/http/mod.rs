//! Downloads with progress.
