//! The configuration file.

use std::collections::HashMap;
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

#[derive(Debug)]
pub struct Config {
    pub greeting: String,
    pub limit: usize,
    pub document: PathBuf,
}

impl Config {
    pub async fn load(path: &Path) -> Result<Self> {
        let text = tokio::fs::read_to_string(path).await;
        let config = text.map_err(Into::into).and_then(|text| Self::parse(&text, path));
        config.with_context(|| format!("cannot load {}", path.display()))
    }

    fn parse(text: &str, path: &Path) -> Result<Self> {
        let mut settings = HashMap::new();
        for line in text.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with('#'))
        {
            let (key, value) = line.split_once('=').with_context(|| format!("no = in {line:?}"))?;
            settings.insert(key.trim(), value.trim());
        }
        let get = |key| settings.get(key).copied().with_context(|| format!("{key} is not set"));
        Ok(Self {
            greeting: get("greeting")?.to_owned(),
            limit: get("limit")?.parse::<NonZeroU16>().context("bad limit")?.get().into(),
            document: path.with_file_name(get("document")?),
        })
    }
}
