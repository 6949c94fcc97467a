//! A failing program as a file. Those in `kept/` run every time.

use std::fs;
use std::path::{Path, PathBuf};

use ron::ser::PrettyConfig;
use serde::{Deserialize, Serialize};

use crate::Outcome;
use crate::oracle::Rule;
use crate::program::Program;
use crate::shrink::shrink;
use crate::trial::{Failure, try_schedules};

/// Any change to the kit or the program changes what a schedule's seed means, so a case is tried
/// under many.
const SCHEDULES_FOR_A_CASE: u64 = 500;
const SCHEDULES_FOR_AN_EDIT: u64 = 40;

#[derive(Clone, Serialize, Deserialize)]
pub struct Case {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected: Option<Expected>,
    /// The seed of a schedule under which it failed.
    pub schedule: u64,
    pub program: Program,
}

/// Marks a fault that is known and not mended. Its case must go on failing.
#[derive(Clone, Serialize, Deserialize)]
pub struct Expected {
    pub rule: Rule,
    /// A generated program that breaks the same rule is excused if its text has all of these.
    pub words: Vec<String>,
}

impl Expected {
    pub fn covers(&self, program: &Program, rule: Rule) -> bool {
        let text = ron::to_string(program).expect("a program can be written");
        self.rule == rule && self.words.iter().all(|word| text.contains(word))
    }
}

impl Case {
    /// The smallest program found that breaks the same rule.
    pub fn shrunk(program: Program, rule: Rule, mut schedule: u64) -> Self {
        let program = shrink(program, |candidate| {
            let trial = try_schedules(candidate, schedule..schedule + SCHEDULES_FOR_AN_EDIT, false);
            let same = trial.failure.filter(|failure| failure.violation.rule == rule);
            same.inspect(|failure| schedule = failure.schedule).is_some()
        });
        Self { expected: None, schedule, program }
    }

    pub fn run(&self) -> Option<Failure> {
        try_schedules(&self.program, self.schedule..self.schedule + SCHEDULES_FOR_A_CASE, false)
            .failure
    }

    pub fn text(&self) -> String {
        let style = PrettyConfig::new().depth_limit(3);
        ron::ser::to_string_pretty(self, style).expect("a case can be written") + "\n"
    }

    pub fn load(path: &Path) -> Outcome<Self> {
        let in_file = |error: &dyn std::error::Error| format!("{}: {error}", path.display());
        let text = fs::read_to_string(path).map_err(|error| in_file(&error))?;
        let case: Self = ron::from_str(&text).map_err(|error| in_file(&error))?;
        if case.program.pools.is_empty() {
            return Err(format!("{}: a program needs a pool", path.display()).into());
        }
        Ok(case)
    }

    /// Writes it beside the simulator's executable.
    pub fn save(&self, name: &str) -> Outcome<PathBuf> {
        let path = std::env::current_exe()?.with_file_name(name).with_extension("ron");
        fs::write(&path, self.text())?;
        Ok(path)
    }

    /// The kept cases, in order of their paths.
    pub fn kept() -> Outcome<Vec<(PathBuf, Self)>> {
        let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/kept"))?;
        let mut paths = folder.map(|entry| Ok(entry?.path())).collect::<Outcome<Vec<_>>>()?;
        paths.sort();
        paths.into_iter().map(|path| Self::load(&path).map(|case| (path, case))).collect()
    }
}
