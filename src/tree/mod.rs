//! Declarative recipes of sequential and parallel work.
