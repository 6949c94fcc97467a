//! The source keeps to its layers: a file uses only its own layer and those above it, and no files
//! import each other in a cycle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use walkdir::WalkDir;

/// The modules of `src`, as in the table of docs/architecture.md. Each may use those before it.
const LAYERS: [&str; 11] =
    ["shim", "raw", "common", "sync", "pool", "job", "value", "http", "tree", "search", "fltk"];

/// The segments of a path, from the root of the crate.
type Name = Vec<String>;

/// The paths in one file that start at `crate`, `super`, `self` or one of its own modules.
#[derive(Default)]
struct Paths {
    imported: Vec<Name>,
    reexported: Vec<Name>,
}

/// The files of a crate, by module.
struct Source(BTreeMap<Name, Paths>);

impl Source {
    fn new(files: &[(impl AsRef<str>, impl AsRef<str>)]) -> Self {
        let modules: Vec<Name> = files.iter().map(|(file, _)| module_of(file.as_ref())).collect();
        let paths = modules.iter().zip(files).map(|(module, (_, text))| {
            (module.clone(), paths_in(&tokens(text.as_ref()), module, &modules))
        });
        Self(paths.collect())
    }

    /// The module that defines what `path` names, after following re-exports.
    fn home(&self, path: &[String]) -> Name {
        let depth = (0..=path.len()).rfind(|&depth| self.0.contains_key(&path[..depth])).unwrap();
        let (module, rest) = path.split_at(depth);
        match self.0[module].reexported.iter().find(|export| export.last() == rest.first()) {
            Some(export) => self.home(&[&export[..], &rest[1..]].concat()),
            None => module.to_vec(),
        }
    }

    fn imports(&self) -> BTreeSet<(Name, Name)> {
        let imports = self.0.iter().flat_map(|(module, paths)| {
            paths.imported.iter().map(|path| (module.clone(), self.home(path)))
        });
        imports.filter(|(user, used)| user != used).collect()
    }

    fn imports_from_below(&self) -> Vec<String> {
        let layer = |module: &Name| {
            let layer = LAYERS.iter().position(|layer| *layer == module[0]);
            layer.unwrap_or_else(|| panic!("{} is in no layer", module.join("::")))
        };
        let imports = self.imports().into_iter();
        let in_layers = imports.filter(|(user, used)| !user.is_empty() && !used.is_empty());
        in_layers.filter(|(user, used)| layer(user) < layer(used)).map(describe).collect()
    }

    /// The imports that lead back to the file that makes them.
    fn imports_in_cycles(&self) -> Vec<String> {
        let imports = self.imports();
        let leads_back = |(user, used): &&(Name, Name)| {
            let (mut seen, mut next) = (BTreeSet::new(), vec![used]);
            while let Some(module) = next.pop() {
                if seen.insert(module) {
                    next.extend(
                        imports.iter().filter(|(from, _)| from == module).map(|(_, to)| to),
                    );
                }
            }
            seen.contains(user)
        };
        imports.iter().filter(leads_back).cloned().map(describe).collect()
    }
}

fn describe((user, used): (Name, Name)) -> String {
    format!("{} uses {}", user.join("::"), used.join("::"))
}

fn module_of(file: &str) -> Name {
    let segments = file.trim_end_matches(".rs").split(['/', '\\']);
    segments.filter(|segment| !["mod", "lib"].contains(segment)).map(String::from).collect()
}

/// Words and punctuation, without comments, visibilities and the file's unit tests.
fn tokens(text: &str) -> Vec<String> {
    let code = text.lines().take_while(|line| *line != "mod tests {");
    let mut code: String = code.flat_map(|line| [line.split("//").next().unwrap(), " "]).collect();
    for mark in ["::", "{", "}", "(", ")", "[", "]", "<", ">", ",", ";", "&", "|", "$", "!"] {
        code = code.replace(mark, &format!(" {mark} "));
    }
    let mut tokens: Vec<String> = code.split_whitespace().map(String::from).collect();
    while let Some(at) = tokens.windows(2).position(|pair| pair == ["pub", "("]) {
        let length = tokens[at..].iter().position(|token| token == ")").unwrap();
        tokens.drain(at + 1..=at + length);
    }
    tokens
}

fn paths_in(tokens: &[String], module: &Name, modules: &[Name]) -> Paths {
    let (mut paths, mut at) = (Paths::default(), 0);
    while let [first, second, ..] = &tokens[at..] {
        let is_child = || modules.contains(&[&module[..], &tokens[at..=at]].concat());
        let starts_path = second == "::" && (at == 0 || tokens[at - 1] != "::");
        if starts_path && (["crate", "super", "self"].contains(&first.as_str()) || is_child()) {
            let is_public = tokens[..at].ends_with(&["pub".into(), "use".into()]);
            let list = if is_public { &mut paths.reexported } else { &mut paths.imported };
            read_tree(tokens, &mut at, module.clone(), list);
        } else {
            at += 1;
        }
    }
    paths
}

/// Reads a path such as `super::a::{b, c::d}`, and adds each path in it to `list`.
fn read_tree(tokens: &[String], at: &mut usize, mut path: Name, list: &mut Vec<Name>) {
    loop {
        *at += 1;
        match tokens[*at - 1].as_str() {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" | "*" => {}
            "{" => break,
            segment => path.push(segment.into()),
        }
        if tokens[*at] != "::" {
            return list.push(path);
        }
        *at += 1;
    }
    while tokens[*at] != "}" {
        match tokens[*at].as_str() {
            "," => *at += 1,
            "as" => *at += 2,
            _ => read_tree(tokens, at, path.clone(), list),
        }
    }
    *at += 1;
}

fn this_crate() -> Source {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let paths = WalkDir::new(&root).into_iter().map(|entry| entry.unwrap().into_path());
    let files = paths.filter(|path| path.extension().is_some_and(|it| it == "rs")).map(|path| {
        let name = path.strip_prefix(&root).unwrap().display().to_string();
        (name, fs::read_to_string(path).unwrap())
    });
    Source::new(&files.collect::<Vec<_>>())
}

#[test]
fn no_file_uses_a_layer_below_its_own() {
    let wrong = this_crate().imports_from_below();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn no_files_import_each_other_in_a_cycle() {
    let wrong = this_crate().imports_in_cycles();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn both_checks_see_through_groups_and_reexports() {
    let source = Source::new(&[
        ("lib.rs", "pub use pool::Pool;"),
        ("raw/mod.rs", "pub(crate) use queue::{Other, Queue};"),
        ("raw/queue.rs", "use crate::{raw::{self as this}, Pool}; // crate::pool::idle"),
        ("pool/mod.rs", "pub use handle::Pool;"),
        ("pool/handle.rs", "fn new() { super::idle::rest(crate::raw::Queue::new()); }"),
        ("pool/idle.rs", "pub(in crate::pool) fn rest() {}"),
    ]);
    assert_eq!(source.imports_from_below(), ["raw::queue uses pool::handle"]);
    assert_eq!(
        source.imports_in_cycles(),
        ["pool::handle uses raw::queue", "raw::queue uses pool::handle"]
    );
}
