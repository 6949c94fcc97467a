//! The Find a file tab: a search cache over a real folder.

use std::cell::RefCell;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use fltk::dialog::FileDialogType;
use fltk::enums::{Color, Event, Font, FrameType, Key};
use fltk::group::Flex;
use fltk::prelude::*;
use fltk::table::{Table, TableContext};
use fltk::{app, draw};
use tercet::fltk::{AsyncView, Presenter, Source, Text};
use tercet::search::{Folder, Hits, Locator, SearchCache};

use crate::controls::{self, caption, card, fix, grouped, note, row};
use crate::theme::{self, Bounds};

type Files = Hits<PathBuf, Locator>;

pub fn page(root: PathBuf) -> Flex {
    let files = SearchCache::new(Locator::new());
    files.set_source(folder(&root));
    files.search("");
    let query = Rc::new(RefCell::new(String::new()));
    let search = {
        let (files, query) = (files.clone(), Rc::clone(&query));
        move || _ = files.search(query.borrow().as_str())
    };

    let introduction = "Try words (tree src), a wildcard (*.md) or humps (av), or paste a path.";
    controls::page(introduction, || {
        row(|| {
            caption("Name", 50);
            let search = search.clone();
            controls::input("", move |text| {
                query.replace(text);
                search();
            });
        });
        row(|| {
            caption("Folder", 50);
            let (files, search) = (files.clone(), search.clone());
            let input = controls::input(&root.to_string_lossy(), move |root| {
                files.set_source(folder(root.as_ref()));
                search();
            });
            controls::browse_button(input, FileDialogType::BrowseDir, "");
        });
        card(10, || {
            AsyncView::with_presenter(List::default())
                .set_keep_last_value(true)
                .bind(Source::with_retry(files.results(), search));
        });
    })
}

/// The files under `root`, less what is hidden and what Cargo built.
fn folder(root: &Path) -> Folder {
    Folder::new(root).filter(|path| {
        path.file_name()
            .is_none_or(|name| name != "target" && !name.as_encoded_bytes().starts_with(b"."))
    })
}

/// The hits, in a table that draws only the rows in sight.
#[derive(Default)]
struct List {
    hits: Rc<RefCell<Files>>,
    parts: Option<(Table, Text)>,
}

impl Presenter<Files> for List {
    type Widget = Flex;

    fn create(&mut self, hits: &Files) -> Flex {
        let mut column = Flex::default_fill().column();
        let mut table = Table::default();
        table.end();
        table.set_frame(FrameType::NoBox);
        table.set_table_frame(FrameType::FlatBox);
        table.set_color(Color::White);
        table.set_cols(1);
        let mut scrollbar = table.scrollbar();
        scrollbar.set_slider_frame(FrameType::FlatBox);
        scrollbar.set_selection_color(theme::LINE);
        scrollbar.set_label_color(theme::MUTED);
        table.resize_callback(|table, _, _, w, _| {
            table.set_col_width(0, w - app::scrollbar_size() - 2)
        });
        table.super_handle_first(false);
        table.handle(|table, event| event == Event::KeyDown && scroll(table));
        let shown = Rc::clone(&self.hits);
        table.draw_cell(move |_, context, row, _, x, y, w, h| {
            if let (TableContext::Cell, Some(hit)) = (context, shown.borrow().get(row as usize)) {
                paint(hit.item(), &hit.ranges(), (x, y, w, h));
            }
        });
        let summary = note("");
        fix(&*summary, 22);
        column.end();
        self.parts = Some((table, summary));
        self.update(&mut column, hits);
        column
    }

    fn update(&mut self, _: &mut Flex, hits: &Files) {
        let Some((table, summary)) = &mut self.parts else { return };
        self.hits.replace(hits.clone());
        table.set_rows(hits.len().try_into().unwrap_or(i32::MAX));
        table.set_row_position(0);
        let [found, all, searched] = [hits.len(), hits.list().len(), hits.searched()].map(grouped);
        summary.set_text(format_args!(
            " {found} of {all} files match. This search looked at {searched}."
        ));
    }
}

/// Scrolls by the key that was pressed. Returns whether it is a key that scrolls.
fn scroll(table: &mut Table) -> bool {
    let (top, last) = (table.row_position(), (table.rows() - 1).max(0));
    let page = (table.h() / table.row_height(0).max(1)).max(1);
    let row = match app::event_key() {
        Key::Up => top - 1,
        Key::Down => top + 1,
        Key::PageUp => top - page,
        Key::PageDown => top + page,
        Key::Home => 0,
        Key::End => last,
        _ => return false,
    };
    table.set_row_position(row.clamp(0, last));
    true
}

/// Draws a path with its folder faint, and the matched ranges marked.
fn paint(path: &Path, matched: &[Range<usize>], (x, y, w, h): Bounds) {
    let text = path.to_string_lossy();
    let name_start = text.len() - path.file_name().map_or(0, |name| name.to_string_lossy().len());
    draw::push_clip(x, y, w, h);
    draw::draw_rect_fill(x, y, w, h, Color::White);
    draw::set_font(Font::Helvetica, app::font_size());
    let left_of = |index| x + 4 + text.get(..index).map_or(0.0, draw::width) as i32;
    for range in matched {
        let (left, right) = (left_of(range.start), left_of(range.end));
        let marker = Color::color_average(theme::ACCENT, Color::White, 0.25);
        draw::draw_rect_fill(left, y + 3, right - left, h - 6, marker);
    }
    let baseline = y + (h + draw::height()) / 2 - draw::descent();
    for (part, ink) in [(0..name_start, theme::MUTED), (name_start..text.len(), Color::Foreground)]
    {
        draw::set_draw_color(ink);
        draw::draw_text(&text[part.clone()].replace('\n', " "), left_of(part.start), baseline);
    }
    draw::pop_clip();
}
