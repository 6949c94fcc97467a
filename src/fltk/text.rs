//! Text that is drawn as it is written.

use std::fmt::{self, Display, Write};
use std::ops::{Deref, DerefMut};

use fltk::draw;
use fltk::enums::{Align, LabelType};
use fltk::frame::Frame;
use fltk::prelude::*;

use super::executor::assert_ui_thread;
use super::layout::{Area, UiThreadOnly, repaint};

/// More than a screen shows, and little enough to lay out at each redraw.
const MAX_CHARS: usize = 8192;
const ELLIPSIS: char = '…';

/// A widget that shows any text literally, wrapped to its width.
///
/// FLTK reads `@` and `&` in a label as markup, and cuts it at a NUL. Here they are only characters,
/// and a control character shows as its symbol (`␀`). Text that does not fit, or that is longer than
/// 8,192 characters, ends in `…`.
///
/// It dereferences to a [`Frame`], whose label font, size, colour and alignment it follows. That
/// frame's `label` returns the text.
///
/// ```no_run
/// use tercet::fltk::{Text, fltk::prelude::*};
///
/// let mut text = Text::new("mail me at a@b.c");
/// text.set_label_size(18);
/// text.set_text(format_args!("{} files", 3));
/// ```
#[derive(Clone, Debug)]
pub struct Text(Frame, UiThreadOnly);

impl Text {
    /// Adds a centred text to the current group.
    ///
    /// # Panics
    ///
    /// If this is not the UI thread.
    #[track_caller]
    pub fn new(text: impl Display) -> Self {
        assert_ui_thread();
        let mut frame = Frame::default();
        frame.set_label_type(LabelType::None);
        frame.set_align(Align::Center | Align::Inside);
        frame.draw(|frame| paint(frame));
        let mut this = Self(frame, UiThreadOnly::default());
        this.set_text(text);
        this
    }

    /// Replaces the text and redraws. It does nothing if the widget has been deleted.
    pub fn set_text(&mut self, text: impl Display) {
        let text = printable(&text);
        if !self.0.was_deleted() && self.0.label() != text {
            self.0.set_label(&text);
            repaint(&self.0);
        }
    }

    /// The height that the text needs at this width, up to `limit` but at least one line.
    pub(super) fn height_for(&self, width: i32, limit: i32) -> i32 {
        let (lines, line_height) = lay_out(&self.0, width, limit);
        lines.len() as i32 * line_height
    }
}

impl Deref for Text {
    type Target = Frame;

    fn deref(&self) -> &Frame {
        &self.0
    }
}

impl DerefMut for Text {
    fn deref_mut(&mut self) -> &mut Frame {
        &mut self.0
    }
}

impl From<Text> for Frame {
    fn from(text: Text) -> Self {
        text.0
    }
}

/// Formats `text`, but no more of it than can be shown, and makes its control characters visible.
pub(super) fn printable(text: &dyn Display) -> String {
    struct Bounded(String, usize);

    impl Write for Bounded {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            for character in text.chars() {
                self.1 = self.1.checked_sub(1).ok_or(fmt::Error)?;
                self.0.extend(match character {
                    '\r' => None,
                    '\t' => Some(' '),
                    '\n' | '\u{85}' | '\u{2028}' | '\u{2029}' => Some('\n'),
                    '\0'..' ' => char::from_u32(u32::from('␀') + u32::from(character)),
                    _ if character.is_control() => Some(char::REPLACEMENT_CHARACTER),
                    _ => Some(character),
                });
            }
            Ok(())
        }
    }

    let mut bounded = Bounded(String::new(), MAX_CHARS);
    if write!(bounded, "{text}").is_err() {
        bounded.0.push(ELLIPSIS);
    }
    bounded.0
}

fn paint(frame: &Frame) {
    let area = Area::of(frame);
    let (lines, line_height) = lay_out(frame, area.w, area.h);
    let offset = |spare: i32, start, end| match frame.align() {
        align if align.contains(start) => 0,
        align if align.contains(end) => spare,
        _ => spare / 2,
    };
    let top = area.y + offset(area.h - lines.len() as i32 * line_height, Align::Top, Align::Bottom);
    let baseline = top + (line_height + draw::height()) / 2 - draw::descent();

    let color = frame.label_color();
    draw::set_draw_color(if frame.active_r() { color } else { color.inactive() });
    draw::push_clip(area.x, area.y, area.w, area.h);
    for (row, line) in (0..).zip(&lines) {
        let left = offset(area.w - draw::width(line) as i32, Align::Left, Align::Right);
        draw::draw_text(line, area.x + left, baseline + row * line_height);
    }
    draw::pop_clip();
}

/// Selects the frame's font, and returns its lines and the height of one.
fn lay_out(frame: &Frame, width: i32, height: i32) -> (Vec<String>, i32) {
    draw::set_font(frame.label_font(), frame.label_size());
    let line_height = draw::height().max(1) + 3;
    let max_lines = (height / line_height).max(1) as usize;
    (wrap(&frame.label(), width.into(), max_lines), line_height)
}

fn wrap(text: &str, width: f64, max_lines: usize) -> Vec<String> {
    let mut lines = Vec::new();
    let mut rest = text.trim_end_matches('\n');
    while lines.len() + 1 < max_lines {
        let (line, after) = break_line(rest, width);
        lines.push(line.to_owned());
        if after.is_empty() {
            return lines;
        }
        rest = after;
    }
    lines.push(if fitting(rest, width).len() == rest.len() {
        rest.to_owned()
    } else {
        format!("{}{ELLIPSIS}", fitting(rest, width - draw::char_width(ELLIPSIS)))
    });
    lines
}

/// Splits off one line: at a space if there is one, and otherwise in the middle of a word.
fn break_line(text: &str, width: f64) -> (&str, &str) {
    let (line, rest) = text.split_at(fitting(text, width).len());
    match rest.strip_prefix(['\n', ' ']) {
        Some(rest) => (line, rest),
        None if rest.is_empty() => (line, rest),
        None => match line.rfind(' ') {
            Some(space) if space > 0 => (&line[..space], &text[space + 1..]),
            _ => (line, rest),
        },
    }
}

/// The start of the first paragraph that fits: at least one character, unless it is empty.
fn fitting(text: &str, width: f64) -> &str {
    let mut used = 0.0;
    let end = text.char_indices().find(|&(index, character)| {
        character == '\n' || {
            used += draw::char_width(character);
            used > width && index > 0
        }
    });
    end.map_or(text, |(index, _)| &text[..index])
}
