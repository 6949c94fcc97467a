//! The built-in child for an error.

use std::rc::Rc;

use fltk::button::Button;
use fltk::draw;
use fltk::enums::{Align, Color, Font};
use fltk::frame::Frame;
use fltk::group::Group;
use fltk::prelude::*;

use super::Text;
use super::focus::Focus;
use super::layout::{self, Area, BUTTON_HEIGHT, BUTTON_WIDTH, COLUMN_HEIGHT, GAP};

const MAX_WIDTH: i32 = 520;
const ICON_SIZE: i32 = 36;
const ICON_COLOR: Color = Color::from_hex(0xCF4A44);

pub(super) struct Failure {
    pub(super) group: Group,
    icon: Frame,
    message: Text,
    retry: Button,
    focus: Focus,
}

impl Failure {
    pub(super) fn new(focus: &Focus, on_retry: impl Fn() + 'static) -> Rc<Self> {
        let mut group = layout::panel();
        let (mut icon, message, mut retry) =
            (Frame::default(), Text::new(""), layout::button("Retry"));
        group.end();
        focus.watch(&mut group);
        icon.draw(|icon| paint_icon(Area::of(icon)));
        retry.set_callback(move |_| on_retry());
        let this =
            Rc::new(Self { group: group.clone(), icon, message, retry, focus: focus.clone() });
        layout::on_resize(&mut group, &this, Self::arrange);
        this
    }

    pub(super) fn set(&self, message: &str, can_retry: bool) {
        self.message.clone().set_text(message);
        self.focus.set_visible(&mut self.retry.clone(), can_retry);
        self.arrange();
    }

    fn arrange(&self) {
        let whole = Area::of(&self.group);
        let can_retry = self.retry.visible();
        let (align, icon, message, retry);
        if whole.h >= COLUMN_HEIGHT {
            let area = whole.inset(GAP, GAP);
            let others = ICON_SIZE + GAP + if can_retry { BUTTON_HEIGHT + 2 * GAP } else { 0 };
            let height = self.message.height_for(area.w.min(MAX_WIDTH), area.h - others);
            let mut rest = area.centre(MAX_WIDTH, others + height);
            align = Align::Center;
            icon = rest.take_top(ICON_SIZE, GAP);
            message = rest.take_top(height, 2 * GAP);
            retry = rest;
        } else {
            let mut rest = whole.inset(GAP, 0);
            align = Align::Left;
            icon = rest.take_left(24);
            retry = rest.take_right(if can_retry { BUTTON_WIDTH } else { 0 });
            message = rest;
        }
        let mut text = self.message.clone();
        text.set_align(align | Align::Inside);
        message.place(&mut *text);
        icon.place(&mut self.icon.clone());
        retry.centre(BUTTON_WIDTH, BUTTON_HEIGHT).place(&mut self.retry.clone());
    }
}

fn paint_icon(area: Area) {
    let side = area.w.min(area.h);
    let Area { x, y, w, h } = area.centre(side, side);
    draw::set_draw_color(ICON_COLOR);
    draw::draw_pie(x, y, w, h, 0.0, 360.0);
    draw::set_draw_color(Color::White);
    draw::set_font(Font::HelveticaBold, (side * 3 / 5).max(1));
    draw::draw_text2("!", x, y, w, h, Align::Center);
}
