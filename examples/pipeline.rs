//! A cancellable pipeline with a window: it lists a folder, counts the lines of its files four at a
//! time, and shows the total. Pause, Stop and Retry come with the view.
//!
//! `cargo run --example pipeline --features fltk -- [FOLDER]`

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use tercet::fltk::AsyncView;
use tercet::fltk::fltk::{app, prelude::*, window::Window};
use tercet::search::Folder;
use tercet::tree::{Group, Storage, Tree, call_with};
use tercet::{AsyncValue, Error, Progress, Runnable, ThreadPool};

fn main() -> Result<(), FltkError> {
    let root = PathBuf::from(std::env::args_os().nth(1).unwrap_or(".".into()));
    let pipeline = Runnable::new(
        AsyncValue::default(),
        || Progress::new("Listing the files"),
        move |progress| count_folder(&root, progress),
    );
    pipeline.run();

    let app = app::App::default().with_scheme(app::Scheme::Gtk);
    app::background(245, 246, 250);
    app::set_selection_color(53, 104, 212);
    let mut window = Window::default().with_size(480, 280).with_label("Line count");
    window.resizable(&*AsyncView::display(&pipeline));
    window.end();
    window.show();
    app.run()
}

fn count_folder(root: &Path, progress: &Progress) -> Result<String, Error> {
    let names = Folder::new(root).list(progress)?;
    let paths: Vec<_> =
        names.iter().map(|name| root.join(name)).filter(|path| path.is_file()).collect();
    let file_count = paths.len();
    progress.set_message(format!("Reading {file_count} files"));

    let (files, total) = (Storage::<Vec<PathBuf>>::new(), Storage::<usize>::new());
    // The pipeline holds a thread of the global pool, so its readers get a pool of their own.
    let count = call_with(ThreadPool::new(4), move |scope| {
        let path = scope.element(files).clone();
        move |progress| {
            count_lines(&path, progress)
                .map_err(|error| format!("{}: {error}", path.display()).into())
        }
    })
    .on_output(move |scope, lines| *scope.get_mut(total) += lines);
    let recipe = Group::new().storage(total).for_each(files, paths).limit(4).child(count);

    let lines = Tree::new(recipe).returning(total).reporting_to(progress).run()?;
    Ok(format!("{lines} lines in {file_count} files"))
}

fn count_lines(path: &Path, progress: &Progress) -> io::Result<usize> {
    let (mut file, mut lines) = (BufReader::new(File::open(path)?), 0);
    while file.skip_until(b'\n')? > 0 {
        progress.checkpoint()?;
        lines += 1;
    }
    Ok(lines)
}
