//! Lets the ordering audit cut a model short. No other build can.

use loom::model::Builder;

/// How many executions a model gets, for each order of its roles.
pub struct Budget(Option<usize>);

impl Budget {
    pub fn apply(builder: &mut Builder) -> Self {
        let limit = std::env::var("TERCET_AUDIT_BUDGET").ok().map(|limit| limit.parse().unwrap());
        if let Some(limit) = limit {
            // loom looks at its limit only at a checkpoint, and counts from one.
            builder.max_permutations = Some(limit + 1);
            builder.checkpoint_interval = limit + 1;
        }
        Self(limit)
    }

    pub fn report(&self, mut executions: impl Iterator<Item = usize>) {
        if executions.any(|count| Some(count) == self.0) {
            eprintln!("\ntercet-audit cut short");
        }
    }
}
