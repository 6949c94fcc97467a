//! Work on a pool that can be waited for, stopped and watched.
