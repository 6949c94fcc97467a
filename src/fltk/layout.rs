//! Rectangles, and the measures that the built-in children share.

use std::marker::PhantomData;
use std::rc::Rc;

use fltk::button::Button;
use fltk::enums::{Color, Damage};
use fltk::group::Group;
use fltk::prelude::*;

pub(super) const GAP: i32 = 10;
pub(super) const BUTTON_WIDTH: i32 = 88;
pub(super) const BUTTON_HEIGHT: i32 = 30;
/// The height of a child that is laid out in one row.
pub(super) const ROW_HEIGHT: i32 = BUTTON_HEIGHT + 2 * GAP;
/// Below this height, a child is laid out in one row.
pub(super) const COLUMN_HEIGHT: i32 = 170;

/// Takes back the `Send` and `Sync` that FLTK's widgets claim.
pub(super) type UiThreadOnly = PhantomData<Rc<()>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Area {
    pub(super) x: i32,
    pub(super) y: i32,
    pub(super) w: i32,
    pub(super) h: i32,
}

impl Area {
    pub(super) fn of(widget: &impl WidgetExt) -> Self {
        Self { x: widget.x(), y: widget.y(), w: widget.w(), h: widget.h() }
    }

    /// The middle of this area, at most `w` by `h`.
    pub(super) fn centre(self, w: i32, h: i32) -> Self {
        let (w, h) = (w.min(self.w).max(0), h.min(self.h).max(0));
        Self { x: self.x + (self.w - w) / 2, y: self.y + (self.h - h) / 2, w, h }
    }

    pub(super) fn inset(self, horizontal: i32, vertical: i32) -> Self {
        self.centre(self.w - 2 * horizontal, self.h - 2 * vertical)
    }

    /// Cuts off a strip, and a gap after it.
    pub(super) fn take_top(&mut self, h: i32, gap: i32) -> Self {
        let strip = Self { h: h.min(self.h), ..*self };
        let taken = (h + gap).min(self.h);
        (self.y, self.h) = (self.y + taken, self.h - taken);
        strip
    }

    pub(super) fn take_left(&mut self, w: i32) -> Self {
        let strip = Self { w: w.min(self.w), ..*self };
        let taken = (w + GAP).min(self.w);
        (self.x, self.w) = (self.x + taken, self.w - taken);
        strip
    }

    pub(super) fn take_right(&mut self, w: i32) -> Self {
        let w = w.min(self.w);
        let strip = Self { x: self.x + self.w - w, w, ..*self };
        self.w = (self.w - w - GAP).max(0);
        strip
    }

    pub(super) fn place(self, widget: &mut impl WidgetExt) {
        if Self::of(widget) != self {
            widget.resize(self.x, self.y, self.w, self.h);
        }
    }
}

/// A hidden, open group whose owner places the children.
pub(super) fn panel() -> Group {
    let mut group = Group::default();
    group.make_resizable(false);
    group.set_clip_children(true);
    group.hide();
    group
}

/// Calls `arrange` whenever `group` is resized, for as long as `owner` lives.
pub(super) fn on_resize<O: 'static>(group: &mut Group, owner: &Rc<O>, arrange: fn(&O)) {
    // FLTK never frees this closure, so it must keep nothing alive.
    let owner = Rc::downgrade(owner);
    group.resize_callback(move |_, _, _, _, _| owner.upgrade().iter().for_each(|it| arrange(it)));
}

pub(super) fn button(label: &str) -> Button {
    Button::default().with_label(label)
}

/// Redraws a widget together with what is behind it, which `redraw` leaves if it has no box.
pub(super) fn repaint(widget: &impl WidgetExt) {
    if widget.visible_r()
        && let Some(mut window) = widget.window()
    {
        window.set_damage_area(Damage::All, widget.x(), widget.y(), widget.w(), widget.h());
    }
}

/// The colour of secondary text.
pub(super) fn muted() -> Color {
    Color::color_average(Color::Foreground, Color::Background, 0.65)
}
