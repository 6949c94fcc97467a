//! Builds the loom models on the audit's atomics, and runs each in a process of its own.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fmt};

use crate::Result;
use crate::sites::Weakening;

pub struct Model {
    binary: PathBuf,
    /// The name of its file in `loom-tests/tests`.
    pub file: String,
    name: String,
}

/// What one run of a model showed.
pub struct Run {
    pub failed: bool,
    /// It explored everything before its budget ran out.
    pub finished: bool,
    pub executions: usize,
    /// The ids of the sites that it passed through.
    pub reached: BTreeSet<String>,
    pub stderr: String,
}

pub fn build(root: &Path) -> Result<Vec<Model>> {
    let output = Command::new(env::var_os("CARGO").unwrap_or("cargo".into()))
        .current_dir(root)
        .args(["test", "--no-run", "--release", "--message-format", "json-render-diagnostics"])
        .args(["--manifest-path", "loom-tests/Cargo.toml", "--target-dir", "target/audit"])
        .env_remove("CARGO_ENCODED_RUSTFLAGS")
        .env("RUSTFLAGS", "--cfg loom --cfg tercet_audit")
        .stderr(Stdio::inherit())
        .output()?;
    if !output.status.success() {
        Err("the models did not build")?;
    }

    let mut models = Vec::new();
    for message in String::from_utf8(output.stdout)?.lines() {
        let Some((_, rest)) = message.split_once(r#""executable":""#) else { continue };
        let binary = PathBuf::from(rest.split('"').next().unwrap_or(rest).replace(r"\\", r"\"));
        let stem = binary.file_stem().unwrap_or_default().to_string_lossy();
        let (file, _hash) = stem.rsplit_once('-').ok_or("a test binary has no hash in its name")?;
        let list = String::from_utf8(Command::new(&binary).arg("--list").output()?.stdout)?;
        for name in list.lines().filter_map(|line| line.strip_suffix(": test")) {
            let (binary, file, name) = (binary.clone(), file.to_owned(), name.to_owned());
            models.push(Model { binary, file, name });
        }
    }
    models.sort_by_key(Model::to_string);
    Ok(models)
}

impl Model {
    /// Runs at most `budget` executions for each order of the model's roles.
    pub fn run(&self, weakening: Option<&Weakening<'_>>, budget: Option<usize>) -> Run {
        let mut command = Command::new(&self.binary);
        command.args(["--exact", &self.name, "--nocapture"]);
        command.env_remove("TERCET_WEAKEN").env_remove("TERCET_AUDIT_BUDGET");
        if let Some(Weakening { site, to }) = weakening {
            command.env("TERCET_WEAKEN", format!("{}={to}", site.id()));
        }
        if let Some(budget) = budget {
            command.env("TERCET_AUDIT_BUDGET", budget.to_string());
        }
        let output = command.output().unwrap_or_else(|error| panic!("cannot run {self}: {error}"));

        let stdout = String::from_utf8_lossy(&output.stdout);
        let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
        let counts = stdout.lines().filter_map(|line| line.split_once(" executions"));
        let reached = stderr.lines().filter_map(|line| {
            let id = line.strip_prefix("tercet-audit reached ")?;
            Some(id[id.rfind("src/")?..].to_owned())
        });
        Run {
            failed: !output.status.success(),
            finished: !stderr.contains("tercet-audit cut short"),
            executions: counts
                .filter_map(|(before, _)| before.rsplit(' ').next()?.parse::<usize>().ok())
                .sum(),
            reached: reached.collect(),
            stderr,
        }
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}::{}", self.file, self.name)
    }
}
