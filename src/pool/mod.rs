//! A thread pool with priorities, whose threads start on demand.
