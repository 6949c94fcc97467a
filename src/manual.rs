//! The manual. Read [`guide`] first, or go straight to the [`recipes`].
//!
//! These modules hold only text, and exist only in the documentation. The [pool](crate::pool), the
//! [task tree](crate::tree) and [search](crate::search) are described in their own modules. So
//! are downloads and widgets, in `http` and `fltk`. Child processes are under `tree::process`.

/// The pages link to each other as files. These definitions come first, so they win here.
macro_rules! page {
    ($name:ident, $file:literal) => {
        #[doc = "[guide]: crate::manual::guide"]
        #[doc = "[change]: crate::manual::change"]
        #[doc = "[runs]: crate::manual::progress_and_reruns"]
        #[doc = "[sync]: crate::manual::semaphore_and_locker"]
        #[doc = "[recipes]: crate::manual::recipes"]
        #[doc = "[pool]: crate::pool"]
        #[doc = ""]
        #[doc = include_str!(concat!("../docs/", $file))]
        pub mod $name {}
    };
}

page!(guide, "guide.md");
page!(change, "change.md");
page!(progress_and_reruns, "progress-and-reruns.md");
page!(semaphore_and_locker, "semaphore-and-locker.md");
page!(recipes, "recipes.md");
page!(coming_from_tokio, "coming-from-tokio.md");
