//! Looks for a model that catches a weakening, spending as little as it can.
//!
//! Models run in rounds, with a rising budget of executions. Budgets are counts, not times, so the
//! verdicts and the models that they name are the same on every machine.

use std::sync::Mutex;
use std::thread;

use crate::Result;
use crate::models::{Model, Run};
use crate::sites::Weakening;

const SURVEY_BUDGET: usize = 100;
/// The last round has no limit, so nothing survives for want of trying.
const BUDGETS: [Option<usize>; 4] = [Some(SURVEY_BUDGET), Some(2_000), Some(20_000), None];
/// A survivor that is listed gets only this many rounds, or each would cost a run of every model.
const ROUNDS_IF_LISTED: usize = 2;

pub enum Verdict<'a> {
    Caught(&'a Model),
    Survived,
    Unreached,
}

/// The start of each model's run with nothing weakened: which sites it reaches, and at what cost.
pub struct Survey<'a>(Vec<(&'a Model, Run)>);

impl<'a> Survey<'a> {
    pub fn take(models: &'a [Model]) -> Result<Self> {
        let runs = in_parallel(models, |model| baseline(model, Some(SURVEY_BUDGET)));
        let runs = runs.into_iter().collect::<Result<Vec<_>>>()?;
        Ok(Self(models.iter().zip(runs).collect()))
    }

    pub fn reached(&self) -> impl Iterator<Item = &String> {
        self.0.iter().flat_map(|(_, run)| &run.reached)
    }

    pub fn judge(&self, weakening: &Weakening<'_>, is_listed: bool) -> Result<Verdict<'a>> {
        let id = weakening.site.id();
        let (mut likely, mut others): (Vec<_>, Vec<_>) =
            self.0.iter().partition(|(_, run)| run.reached.contains(&id));
        // These may yet reach the site, deeper than the survey went.
        others.retain(|(_, run)| !run.finished);
        likely.sort_by_key(|(model, run)| (!is_about(model, weakening), run.executions));

        let budgets = if is_listed { &BUDGETS[..ROUNDS_IF_LISTED] } else { &BUDGETS };
        let mut is_reached = false;
        for candidates in [likely, others] {
            let mut unfinished: Vec<_> = candidates.iter().map(|&&(model, _)| model).collect();
            for &budget in budgets {
                for model in std::mem::take(&mut unfinished) {
                    let run = model.run(Some(weakening), budget);
                    is_reached |= run.reached.contains(&id);
                    if run.failed {
                        // The failure counts only if the weakening caused it.
                        return baseline(model, budget).map(|_| Verdict::Caught(model));
                    }
                    if !run.finished {
                        unfinished.push(model);
                    }
                }
            }
        }
        Ok(if is_reached { Verdict::Survived } else { Verdict::Unreached })
    }
}

/// Whether the model's file is named after the site's module. It only decides what is tried first.
fn is_about(model: &Model, weakening: &Weakening<'_>) -> bool {
    let module = match model.file.as_str() {
        "cell" => "raw",
        "semaphore" => "sync",
        file => file,
    };
    weakening.site.file.contains(module)
}

fn baseline(model: &Model, budget: Option<usize>) -> Result<Run> {
    let run = model.run(None, budget);
    if run.failed {
        Err(format!("{model} fails with nothing weakened:\n{}", run.stderr))?;
    }
    Ok(run)
}

/// Maps `items` on every core, and keeps their order.
pub fn in_parallel<T: Sync, R: Send>(items: &[T], map: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let mut results: Vec<Option<R>> = items.iter().map(|_| None).collect();
    let queue = Mutex::new(items.iter().zip(&mut results));
    let next = || queue.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while let Some((item, result)) = next() {
                    *result = Some(map(item));
                }
            });
        }
    });
    results.into_iter().flatten().collect()
}
