//! Finds the orderings in the library's source.

use std::path::Path;
use std::{fmt, fs};

use proc_macro2::{Delimiter, Group, Ident, TokenStream, TokenTree};

use crate::Result;

const ORDERINGS: [&str; 5] = ["Relaxed", "Acquire", "Release", "AcqRel", "SeqCst"];

/// One ordering that is not `Relaxed`, as an argument of one call.
#[derive(Debug)]
pub struct Site {
    pub file: String,
    pub line: usize,
    column: usize,
    /// Which of the call's orderings this is.
    index: usize,
    pub function: String,
    pub call: String,
    written: String,
}

impl Site {
    /// The name that `src/shim/audit.rs` gives it at run time.
    pub fn id(&self) -> String {
        format!("{}:{}:{}:{}", self.file, self.line, self.column, self.index)
    }

    pub fn weakenings(&self) -> impl Iterator<Item = Weakening<'_>> {
        let weaker: &[&str] = match (self.call.as_str(), self.written.as_str()) {
            ("fence", "SeqCst") => &["AcqRel", "Relaxed"],
            (_, "AcqRel") => &["Acquire", "Release"],
            // That includes a `SeqCst` access, which loom cannot tell from acquire and release.
            _ => &["Relaxed"],
        };
        weaker.iter().map(move |&to| Weakening { site: self, to })
    }
}

pub struct Weakening<'a> {
    pub site: &'a Site,
    pub to: &'static str,
}

impl fmt::Display for Weakening<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_removal = self.site.call == "fence" && self.to == "Relaxed";
        write!(f, "{} -> {}", self.site.written, if is_removal { "removed" } else { self.to })
    }
}

/// Every site under `src`, except in the shim.
pub fn find(root: &Path) -> Result<Vec<Site>> {
    let (mut sites, mut paths) = (Vec::new(), vec!["src".to_owned()]);
    while let Some(path) = paths.pop() {
        if path.ends_with(".rs") {
            sites.extend(in_source(&path, &fs::read_to_string(root.join(&path))?)?);
        } else if path != "src/shim" && root.join(&path).is_dir() {
            for entry in fs::read_dir(root.join(&path))? {
                paths.push(format!("{path}/{}", entry?.file_name().display()));
            }
        }
    }
    sites.sort_by_key(|site| (site.file.clone(), site.line, site.column, site.index));
    Ok(sites)
}

fn in_source(file: &str, source: &str) -> Result<Vec<Site>> {
    let tokens: TokenStream = source.parse().map_err(|error| format!("{file}: {error}"))?;
    let mut scanner = Scanner { file, function: String::new(), sites: Vec::new() };
    scanner.scan(&Vec::from_iter(tokens))?;
    Ok(scanner.sites)
}

struct Scanner<'a> {
    file: &'a str,
    /// The last function to have begun.
    function: String,
    sites: Vec<Site>,
}

impl Scanner<'_> {
    fn scan(&mut self, tokens: &[TokenTree]) -> Result<()> {
        let mut rest = tokens;
        while let [first, after @ ..] = rest {
            let before = &tokens[..tokens.len() - rest.len()];
            rest = after;
            match (before, first, after) {
                (_, TokenTree::Ident(word), [next, ..])
                    if word == "use" && !is_punct(next, '<') =>
                {
                    let end = after.iter().position(|token| is_punct(token, ';'));
                    rest = &after[end.unwrap_or(after.len())..];
                }
                (_, TokenTree::Ident(word), [TokenTree::Ident(name), ..]) if word == "fn" => {
                    self.function = name.to_string();
                }
                // The semaphore's future is called `Acquire` too.
                (_, TokenTree::Ident(_), [next, ..])
                    if is_punct(next, '<') || is_punct(next, ':') => {}
                (_, TokenTree::Ident(word), _) if is_ordering(word) && word != "Relaxed" => {
                    let (file, line) = (self.file, word.span().start().line);
                    Err(format!("{file}:{line}: pass `{word}` straight to its atomic operation"))?;
                }
                ([path @ .., TokenTree::Ident(callee)], TokenTree::Group(arguments), _)
                    if arguments.delimiter() == Delimiter::Parenthesis =>
                {
                    self.scan_call(path, callee, arguments)?;
                }
                (_, TokenTree::Group(group), _) => self.scan(&Vec::from_iter(group.stream()))?,
                _ => {}
            }
        }
        Ok(())
    }

    fn scan_call(&mut self, before: &[TokenTree], callee: &Ident, arguments: &Group) -> Result<()> {
        let start = path_start(before, callee).span().start();
        let mut index = 0;
        for argument in Vec::from_iter(arguments.stream()).split(|token| is_punct(token, ',')) {
            let Some(written) = as_ordering(argument) else {
                self.scan(argument)?;
                continue;
            };
            if written != "Relaxed" {
                self.sites.push(Site {
                    file: self.file.to_owned(),
                    line: start.line,
                    column: start.column + 1,
                    index,
                    function: self.function.clone(),
                    call: callee.to_string(),
                    written: written.to_string(),
                });
            }
            index += 1;
        }
        Ok(())
    }
}

/// `#[track_caller]` places a call at the method's name, or at the start of the function's path.
fn path_start<'a>(before: &'a [TokenTree], last: &'a Ident) -> &'a Ident {
    match before {
        [rest @ .., TokenTree::Ident(parent), a, b] if is_punct(a, ':') && is_punct(b, ':') => {
            path_start(rest, parent)
        }
        _ => last,
    }
}

fn as_ordering(argument: &[TokenTree]) -> Option<&Ident> {
    let [path @ .., TokenTree::Ident(last)] = argument else { return None };
    let is_path =
        path.iter().all(|token| matches!(token, TokenTree::Ident(_)) || is_punct(token, ':'));
    (is_path && is_ordering(last)).then_some(last)
}

fn is_ordering(word: &Ident) -> bool {
    ORDERINGS.iter().any(|ordering| word == ordering)
}

fn is_punct(token: &TokenTree, character: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == character)
}
